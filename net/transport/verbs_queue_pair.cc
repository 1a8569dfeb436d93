#include "net/transport/verbs_queue_pair.h"

#include <arpa/inet.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstring>
#include <utility>

namespace spinnaker {
namespace {

constexpr size_t kMaxIdleBacklogBytes = 2 * kMiB;
constexpr int kCompletionsPerPoll = 32;

template <typename Request>
void ChainRequests(std::vector<Request>& requests) {
  for (size_t i = 1; i < requests.size(); ++i) {
    requests[i - 1].next = &requests[i];
  }
}

}  // namespace

void SendBacklog::Consume(size_t count) {
  consumed_ += count;
  if (count > 0 && consumed_ >= bytes_.size() - consumed_) {
    bytes_.erase(0, std::exchange(consumed_, 0));
    if (bytes_.empty() && bytes_.capacity() > kMaxIdleBacklogBytes) {
      bytes_.shrink_to_fit();
    }
  }
}

QueuePair::QueuePair(std::shared_ptr<VerbsManager> manager, ConnectionId id, std::string peer)
    : manager_(std::move(manager)),
      id_(std::move(id)),
      counters_(&manager_->counters()),
      peer_(std::move(peer)),
      poll_timer_(manager_->loop()) {}

Result<std::shared_ptr<QueuePair>> QueuePair::Create(std::shared_ptr<VerbsManager> manager,
                                                     ConnectionId id, std::string peer) {
  std::shared_ptr<QueuePair> pair(
      new QueuePair(std::move(manager), std::move(id), std::move(peer)));
  SPIN_TRY(pair->Open());
  return pair;
}

// The device lets go of the buffers when the queue pair is destroyed, so flushed requests need not
// be waited for. Events were acknowledged as they came.
QueuePair::~QueuePair() {
  if (id_->qp != nullptr) {
    rdma_disconnect(id_.get());
    if (ibv_destroy_qp(std::exchange(id_->qp, nullptr)) == 0) {
      device_->GiveBack(std::move(memory_));
    }
  }
}

Status QueuePair::Open() {
  SPIN_ASSIGN(device_, manager_->DeviceOf(*id_));
  SPIN_ASSIGN(memory_, device_->TakeMemory(*counters_));
  SPIN_TRY(CreateQueues());
  lengths_.resize(shape().buffers);
  // Requests point into this, so it must never move.
  pieces_.reserve(std::max(shape().send_depth(), shape().receive_depth()));
  for (uint64_t index = 0; index < shape().receive_depth(); ++index) {
    spent_receives_.push_back(index);
  }
  return PostReceives();
}

Status QueuePair::CreateQueues() {
  const auto failure = [this](std::string_view what) {
    const int error_number = errno;
    return Fail(VerbsError(fmt::format("cannot make {} for {}", what, peer_), error_number));
  };
  events_.reset(ibv_create_comp_channel(id_->verbs));
  if (!events_) {
    return failure("a completion channel");
  }
  MakeNonBlocking(events_->fd);
  const auto entries = static_cast<int>(shape().send_depth() + shape().receive_depth());
  completions_.reset(ibv_create_cq(id_->verbs, entries, nullptr, events_.get(), 0));
  if (!completions_) {
    return failure("a completion queue");
  }
  // The limit on inline data is the one that cannot be queried, only tried.
  for (const uint32_t inline_bytes : {256U, 128U, 64U, 0U}) {
    ibv_qp_init_attr wanted{};
    wanted.send_cq = completions_.get();
    wanted.recv_cq = completions_.get();
    wanted.qp_type = IBV_QPT_RC;
    wanted.cap = {.max_send_wr = shape().send_depth(),
                  .max_recv_wr = shape().receive_depth(),
                  .max_send_sge = 1,
                  .max_recv_sge = 1,
                  .max_inline_data = inline_bytes};
    if (rdma_create_qp(id_.get(), &device_->domain(), &wanted) == 0) {
      max_inline_bytes_ = wanted.cap.max_inline_data;
      return {};
    }
  }
  return failure("a queue pair");
}

char* QueuePair::ReceiveBuffer(uint64_t index) const {
  return memory_->data() + index * shape().buffer_bytes;
}

char* QueuePair::SendBuffer(uint64_t sequence) const {
  return ReceiveBuffer(shape().receive_depth() + sequence % shape().buffers);
}

void QueuePair::SetHandler(Channel::Handler* handler) {
  handler_ = handler;
  if (handler_ != nullptr && !watch_) {
    watch_ = manager_->loop().WatchReadable(events_->fd, [this] { OnCompletionEvent(); });
    PollSoon();
  }
}

void QueuePair::EndWith(Error reason) {
  if (!end_) {
    end_ = std::move(reason);
  }
  PollSoon();
}

void QueuePair::Close(const Error& reason) {
  if (Channel::Handler* handler = std::exchange(handler_, nullptr)) {
    handler->OnClosed(reason);
  }
}

void QueuePair::OnCompletionEvent() {
  ibv_cq* queue = nullptr;
  void* context = nullptr;
  if (ibv_get_cq_event(events_.get(), &queue, &context) == 0) {
    ibv_ack_cq_events(queue, 1);
    armed_ = false;
    ++counters_->wakeups;
    poll_until_ = manager_->loop().Now() + manager_->options().busy_poll;
  } else if (errno != EAGAIN && errno != EINTR) {
    EndWith(VerbsError("lost the RDMA device that leads to " + peer_, errno));
  }
  Poll();
}

// A timer that is due keeps the loop from sleeping, and lets its other work go on.
void QueuePair::PollSoon() {
  poll_timer_.Start(Duration::zero(), [this] { Poll(); });
}

void QueuePair::Poll() {
  if (handler_ == nullptr) {
    return;
  }
  const auto self = shared_from_this();
  const Instant now = manager_->loop().Now();
  const bool spinning = now < poll_until_;
  // Arm first: a completion that came between draining and arming would raise no event.
  if (!spinning && !std::exchange(armed_, true)) {
    if (const int error = ibv_req_notify_cq(completions_.get(), 0); error != 0) {
      EndWith(VerbsError("lost the RDMA device that leads to " + peer_, error));
    }
  }
  const size_t count = Drain();
  if (end_) {
    Close(*end_);
  } else if (spinning) {
    poll_until_ = count > 0 ? now + manager_->options().busy_poll : poll_until_;
    PollSoon();
  }
}

// It ends, because nothing new is posted before the end of the turn.
size_t QueuePair::Drain() {
  std::array<ibv_wc, kCompletionsPerPoll> batch;
  size_t total = 0;
  for (int count = kCompletionsPerPoll; count == kCompletionsPerPoll;) {
    count = ibv_poll_cq(completions_.get(), kCompletionsPerPoll, batch.data());
    if (count < 0) {
      Close({Code::kIo, "the completion queue of the RDMA link to " + peer_ + " has failed"});
    }
    for (int i = 0; i < count && handler_ != nullptr; ++i, ++total) {
      OnCompletion(batch[static_cast<size_t>(i)]);
    }
  }
  if (total > 0) {
    FlushLater();
  }
  return total;
}

void QueuePair::OnCompletion(const ibv_wc& completion) {
  if (completion.status != IBV_WC_SUCCESS) {
    Close(end_.value_or(Error{Code::kIo, fmt::format("the RDMA link to {} has failed: {}", peer_,
                                                     ibv_wc_status_str(completion.status))}));
    return;
  }
  if (completion.opcode == IBV_WC_SEND) {
    completed_ = signalled_.front();
    signalled_.pop_front();
    return;
  }
  const uint32_t credits = ntohl(completion.imm_data);
  if (completion.opcode != IBV_WC_RECV || (completion.wc_flags & IBV_WC_WITH_IMM) == 0 ||
      credits > window_ - credits_) {
    Close({Code::kCorrupt, peer_ + " has broken the flow control of its RDMA link"});
    return;
  }
  credits_ += credits;
  spent_receives_.push_back(completion.wr_id);
  if (completion.byte_len > 0) {
    ++credits_owed_;
    Deliver({ReceiveBuffer(completion.wr_id), completion.byte_len});
  }
}

void QueuePair::Deliver(std::string_view bytes) {
  counters_->bytes_received += bytes.size();
  while (handler_ != nullptr) {
    const uint64_t copied = assembler_.copied_bytes();
    const auto frame = assembler_.Next(bytes, peer_);
    counters_->receive_copied_bytes += assembler_.copied_bytes() - copied;
    if (!frame) {
      Close(frame.error());
    } else if (*frame) {
      handler_->OnFrame(**frame);
    } else {
      return;
    }
  }
}

void QueuePair::StartSending(const QueueShape& peer_shape, SendBacklog waiting) {
  window_ = peer_shape.buffers;
  credits_ = window_;
  message_bytes_ = std::min(shape().buffer_bytes, peer_shape.buffer_bytes);
  backlog_ = std::move(waiting);
  FlushLater();
}

void QueuePair::Send(std::string_view head, std::string_view body) {
  const auto header = EncodeChannelHeader(head.size() + body.size());
  const size_t bytes = header.size() + head.size() + body.size();
  // The receiver reads a frame in place only if it lies within one message.
  if (bytes > room_in_last_buffer() && bytes <= message_bytes_ && backlog_.view().empty()) {
    StartBuffer();
  }
  for (std::string_view part : {std::string_view(header.data(), header.size()), head, body}) {
    if (backlog_.view().empty()) {
      part.remove_prefix(Pack(part));
    }
    backlog_.Append(part);
    counters_->send_copied_bytes += part.size();
  }
  FlushLater();
}

size_t QueuePair::room_in_last_buffer() const {
  return started_buffers_ == posted_.buffers
             ? 0
             : message_bytes_ - lengths_[(started_buffers_ - 1) % shape().buffers];
}

bool QueuePair::StartBuffer() {
  if (started_buffers_ - completed_.buffers == shape().buffers) {
    return false;
  }
  lengths_[started_buffers_++ % shape().buffers] = 0;
  return true;
}

// Copies as much as there is room for into send buffers, and returns how much that was.
size_t QueuePair::Pack(std::string_view bytes) {
  size_t packed = 0;
  while (packed < bytes.size() && (room_in_last_buffer() > 0 || StartBuffer())) {
    const size_t count = std::min(bytes.size() - packed, room_in_last_buffer());
    uint32_t& length = lengths_[(started_buffers_ - 1) % shape().buffers];
    std::memcpy(SendBuffer(started_buffers_ - 1) + length, bytes.data() + packed, count);
    length += static_cast<uint32_t>(count);
    packed += count;
  }
  buffered_bytes_ += packed;
  counters_->send_copied_bytes += packed;
  return packed;
}

void QueuePair::FlushLater() {
  if (!std::exchange(flush_due_, true)) {
    manager_->loop().BeforeSubmit([weak = weak_from_this()] {
      if (const auto self = weak.lock()) {
        self->Flush();
      }
    });
  }
}

// Receives go first: no credit may leave before the buffer that it stands for is posted.
void QueuePair::Flush() {
  flush_due_ = false;
  if (end_) {
    return;
  }
  backlog_.Consume(Pack(backlog_.view()));
  if (const Status posted = PostReceives().and_then([this] { return PostSends(); }); !posted) {
    EndWith(posted.error());
  }
}

Status QueuePair::PostReceives() {
  if (spent_receives_.empty()) {
    return {};
  }
  receives_.clear();
  pieces_.clear();
  for (const uint64_t index : spent_receives_) {
    pieces_.push_back(
        {reinterpret_cast<uintptr_t>(ReceiveBuffer(index)), shape().buffer_bytes, memory_->key()});
    receives_.push_back({.wr_id = index, .sg_list = &pieces_.back(), .num_sge = 1});
  }
  spent_receives_.clear();
  ChainRequests(receives_);
  counters_->receive_requests += receives_.size();
  ++counters_->receive_doorbells;
  ibv_recv_wr* refused = nullptr;
  if (const int error = ibv_post_recv(id_->qp, receives_.data(), &refused); error != 0) {
    return Fail(VerbsError("cannot receive over RDMA from " + peer_, error));
  }
  return {};
}

// A full send queue holds a signalled request, whose completion leads back here.
Status QueuePair::PostSends() {
  const auto has_room = [this] {
    return posted_.requests - completed_.requests < shape().send_depth();
  };
  sends_.clear();
  pieces_.clear();
  while (posted_.buffers < started_buffers_ && credits_ > 0 && has_room()) {
    const uint64_t sequence = posted_.buffers++;
    --credits_;
    AddSend(SendBuffer(sequence), lengths_[sequence % shape().buffers]);
  }
  if (2 * credits_owed_ >= shape().buffers && has_room()) {
    AddSend(nullptr, 0);
  }
  if (sends_.empty()) {
    return {};
  }
  ChainRequests(sends_);
  counters_->send_requests += sends_.size();
  ++counters_->send_doorbells;
  ibv_send_wr* refused = nullptr;
  if (const int error = ibv_post_send(id_->qp, sends_.data(), &refused); error != 0) {
    return Fail(VerbsError("cannot send over RDMA to " + peer_, error));
  }
  return {};
}

void QueuePair::AddSend(const char* data, uint32_t length) {
  ibv_send_wr& request = sends_.emplace_back();
  request.opcode = IBV_WR_SEND_WITH_IMM;
  request.imm_data = htonl(std::exchange(credits_owed_, 0));
  if (length == 0) {
    ++counters_->credit_requests;
  } else {
    pieces_.push_back({reinterpret_cast<uintptr_t>(data), length, memory_->key()});
    request.sg_list = &pieces_.back();
    request.num_sge = 1;
    buffered_bytes_ -= length;
    counters_->bytes_sent += length;
    if (length <= max_inline_bytes_) {
      request.send_flags |= IBV_SEND_INLINE;
      ++counters_->inline_requests;
    }
  }
  // One completion vouches for all the requests before it.
  if (++posted_.requests % shape().signal_interval() == 0) {
    request.send_flags |= IBV_SEND_SIGNALED;
    signalled_.push_back(posted_);
    ++counters_->signalled_requests;
  }
}

}  // namespace spinnaker
