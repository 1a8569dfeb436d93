#include "engine/io/uring_socket.h"

#include <fmt/core.h>
#include <netinet/in.h>
#include <netinet/tcp.h>
#include <poll.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <utility>

#include "engine/base/check.h"

namespace spinnaker {
namespace {

// A short pause costs no system call: receiving goes on until this much is held.
constexpr size_t kMaxPausedInputBytes = 64 * kKiB;
constexpr size_t kMaxIdleInputBytes = 4 * kMiB;
constexpr Duration kCrowdedSpell = std::chrono::seconds(10);
constexpr size_t kMaxSendBytes = kGiB;

void SetSocketOption(int descriptor, int level, int option, int value) {
  setsockopt(descriptor, level, option, &value, sizeof value);
}

Error ConnectionError(std::string_view what, const std::string& peer, int error_number) {
  return {Code::kUnavailable, SystemError(fmt::format("{} {}", what, peer), error_number).message};
}

// ECANCELED also befalls the requests of a thread that has exited.
bool WorthRetrying(int result) {
  return result == -ECANCELED || result == -EINTR || result == -EAGAIN || result == -ENOBUFS;
}

}  // namespace

int OpenTcpSocket(int family) {
  const int descriptor = socket(family, SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0);
  if (descriptor >= 0) {
    SetSocketOption(descriptor, IPPROTO_TCP, TCP_NODELAY, 1);
    // On dialling sockets too, or one that has lately used a port would keep a listener from it.
    SetSocketOption(descriptor, SOL_SOCKET, SO_REUSEADDR, 1);
    // Frees the connections of hosts that vanished, after two minutes.
    SetSocketOption(descriptor, SOL_SOCKET, SO_KEEPALIVE, 1);
    SetSocketOption(descriptor, IPPROTO_TCP, TCP_KEEPIDLE, 60);
    SetSocketOption(descriptor, IPPROTO_TCP, TCP_KEEPINTVL, 10);
    SetSocketOption(descriptor, IPPROTO_TCP, TCP_KEEPCNT, 6);
  }
  return descriptor;
}

UringSocket::UringSocket(std::shared_ptr<SocketCommons> commons, int descriptor, std::string peer)
    : commons_(std::move(commons)),
      descriptor_(descriptor),
      peer_(std::move(peer)),
      connected_(descriptor >= 0) {}

// Not before, or a request that is still queued could meet another socket under this number.
UringSocket::~UringSocket() {
  commons_->pausable.erase(this);
  if (descriptor_ >= 0) {
    close(descriptor_);
  }
}

void UringSocket::Close() {
  if (std::exchange(closed_, true)) {
    return;
  }
  handler_ = nullptr;
  if (descriptor_ >= 0) {
    shutdown(descriptor_, SHUT_RDWR);
  }
  for (Request* request : {&dial_, &receive_, &poll_, &send_}) {
    commons_->loop->Abort(*request);
  }
}

void UringSocket::SetHandler(Stream::Handler& handler) {
  if (!closed_) {
    handler_ = &handler;
    offer_due_ = true;
    SettleLater();
  }
}

std::string& UringSocket::Output() {
  if (!congested_) {
    commons_->strings.Lend(output_);
  }
  SettleLater();
  return output_;
}

void UringSocket::PauseInput(bool paused) {
  if (std::exchange(paused_, paused) && !paused) {
    offer_due_ = true;
    // Deferred, so that the replies to this input leave with the rest of the turn's.
    commons_->loop->Defer([self = shared_from_this()] { self->OfferHeldInput(); });
    SettleLater();
  } else if (broken_) {
    SettleLater();
  }
}

void UringSocket::ExpectPauses() {
  expects_pauses_ = true;
  commons_->pausable.insert(this);
}

io_uring_sqe* UringSocket::Prepare(Request& request) {
  return commons_->loop->Prepare(request, shared_from_this());
}

void UringSocket::SettleLater() {
  if (!std::exchange(settle_due_, true)) {
    commons_->SettleLater(weak_from_this());
  }
}

// Does, at the end of a turn, whatever the socket's state calls for.
void UringSocket::Settle() {
  settle_due_ = false;
  if (offer_due_ && handler_ != nullptr && !paused_ && !held_.empty()) {
    OfferHeldInput();
    SettleLater();  // After the tasks that the handler has deferred.
    return;
  }
  if (closed_) {
    return;
  }
  if (broken_) {
    commons_->strings.Reclaim(output_);
  } else if (connected_ && !send_.in_flight()) {
    Send();
  }
  Receive();
  // A handler that has paused may be waiting for output to drain, which now it never will.
  const bool owes = end_ && !broken_ && handler_ != nullptr && handler_->OwesOutput();
  const bool over = paused_ ? broken_ : end_ && unsent_bytes() == 0 && !owes;
  if (over && handler_ != nullptr) {
    Stream::Handler* handler = handler_;
    Close();
    handler->OnClosed(end_.value_or(ConnectionError("lost the connection to", peer_, EPIPE)));
  }
}

void UringSocket::End(Error reason) {
  if (!end_) {
    end_ = std::move(reason);
  }
  SettleLater();
}

void UringSocket::Break(Error reason) {
  broken_ = true;
  End(std::move(reason));
}

void UringSocket::Connect() {
  commons_->resolver.Resolve(peer_, [weak = weak_from_this()](const Resolver::Addresses& found) {
    const auto self = weak.lock();
    if (!self || self->closed_) {
      return;
    }
    if (!found) {
      self->Break(found.error());
      return;
    }
    self->untried_.assign(found->rbegin(), found->rend());
    self->DialNext(0);
  });
}

void UringSocket::DialNext(int last_error) {
  while (!untried_.empty()) {
    const SocketAddress address = untried_.back();
    untried_.pop_back();
    if (descriptor_ >= 0) {
      close(descriptor_);
    }
    descriptor_ = OpenTcpSocket(address.storage.ss_family);
    if (descriptor_ >= 0 &&
        (connect(descriptor_, address.get(), address.length) == 0 || errno == EINPROGRESS)) {
      io_uring_prep_poll_add(Prepare(dial_), descriptor_, POLLOUT);
      return;
    }
    last_error = errno;
  }
  Break(ConnectionError("cannot connect to", peer_, last_error));
}

void UringSocket::OnDialled(int result, uint32_t /*flags*/) {
  if (closed_) {
    return;
  }
  if (WorthRetrying(result)) {
    io_uring_prep_poll_add(Prepare(dial_), descriptor_, POLLOUT);
    return;
  }
  int error = -result;
  if (result >= 0) {
    socklen_t length = sizeof error;
    getsockopt(descriptor_, SOL_SOCKET, SO_ERROR, &error, &length);
  }
  // Dialling a free local port again and again ends in a socket that is connected to itself.
  SocketAddress near;
  SocketAddress far;
  if (error == 0 && getsockname(descriptor_, near.get(), &near.length) == 0 &&
      getpeername(descriptor_, far.get(), &far.length) == 0 && near.ToString() == far.ToString()) {
    error = ECONNREFUSED;
  }
  if (error != 0) {
    DialNext(error);
    return;
  }
  // Some kernels answer EAGAIN for a non-blocking socket instead of waiting on it.
  int non_blocking = 0;
  ioctl(descriptor_, FIONBIO, &non_blocking);
  untried_ = std::vector<SocketAddress>();
  connected_ = true;
  SettleLater();
}

bool UringSocket::wants_input() const {
  return handler_ != nullptr && connected_ && !end_ &&
         (!paused_ || held_.size() - consumed_ < kMaxPausedInputBytes);
}

void UringSocket::Receive() {
  if (!wants_input() || receive_.in_flight() || poll_.in_flight()) {
    return;
  }
  if (!commons_->receive_buffers.multishot()) {
    io_uring_prep_poll_add(Prepare(poll_), descriptor_, POLLIN);
    return;
  }
  throttled_ = false;
  io_uring_sqe* entry = Prepare(receive_);
  // A multishot receive takes all that the kernel holds, which may be megabytes.
  if (expects_pauses_ && commons_->loop->Now() < commons_->crowded_until) {
    io_uring_prep_recv(entry, descriptor_, nullptr, 0, 0);
  } else {
    io_uring_prep_recv_multishot(entry, descriptor_, nullptr, 0, 0);
  }
  entry->flags |= IOSQE_BUFFER_SELECT;
  entry->buf_group = commons_->receive_buffers.group();
}

void UringSocket::OnReceived(int result, uint32_t flags) {
  ReceiveBuffers& buffers = commons_->receive_buffers;
  const auto id = static_cast<uint16_t>(flags >> IORING_CQE_BUFFER_SHIFT);
  if (result > 0) {
    Accept({buffers.buffer(id), static_cast<size_t>(result)});
  } else if (result == -EINVAL) {
    buffers.GiveUpMultishot();  // Linux 5.19 has the ring alone.
  } else {
    OnNoBytes(result);
  }
  if ((flags & IORING_CQE_F_BUFFER) != 0) {
    buffers.Recycle(id);
  }
  if (!receive_.in_flight()) {
    Receive();
  } else if (!closed_ && !wants_input() && !std::exchange(throttled_, true)) {
    commons_->loop->Abort(receive_);
  }
}

void UringSocket::OnReadable(int result, uint32_t /*flags*/) {
  if (result < 0) {
    OnNoBytes(result);
  } else if (wants_input()) {
    const std::span<char> scratch = commons_->receive_buffers.scratch();
    const ssize_t count = recv(descriptor_, scratch.data(), scratch.size(), MSG_DONTWAIT);
    if (count > 0) {
      Accept({scratch.data(), static_cast<size_t>(count)});
    } else {
      OnNoBytes(count == 0 ? 0 : -errno);
    }
  }
  Receive();
}

void UringSocket::OnNoBytes(int result) {
  if (closed_ || WorthRetrying(result)) {
    return;
  }
  if (result == 0) {
    End({Code::kUnavailable, fmt::format("{} closed the connection", peer_)});
  } else {
    Break(ConnectionError("lost the connection to", peer_, -result));
  }
}

// Whole messages are parsed where the kernel put them. Only what is left over is copied.
void UringSocket::Accept(std::string_view bytes) {
  const bool in_place = held_.empty() && !paused_ && !closed_;
  if (in_place) {
    bytes.remove_prefix(Offer(bytes));
  }
  if (bytes.empty() || closed_) {
    return;
  }
  commons_->strings.Lend(held_);
  if (consumed_ >= held_.size() - consumed_) {
    held_.erase(0, std::exchange(consumed_, 0));
  }
  held_.append(bytes);
  if (!in_place) {
    offer_due_ = true;
    OfferHeldInput();
  }
  if (paused_) {
    TrimHeldInput();
  }
}

// A paused socket may wait for long, and must not sit on a large string that it was lent.
void UringSocket::TrimHeldInput() {
  const size_t waiting = held_.size() - consumed_;
  if (waiting >= kMaxPausedInputBytes) {
    const Instant now = commons_->loop->Now();
    if (std::exchange(commons_->crowded_until, now + kCrowdedSpell) <= now) {
      for (UringSocket* socket : commons_->pausable) {
        commons_->loop->Abort(socket->receive_);  // It starts again, in small steps.
      }
    }
  }
  // While more may come, it keeps room to grow, or each arrival would copy all that it holds.
  const bool receiving = waiting < kMaxPausedInputBytes || receive_.in_flight();
  const size_t room = receiving ? waiting + 2 * kMaxPausedInputBytes : 0;
  if (held_.capacity() > waiting + std::max(room, waiting / 4)) {
    held_.erase(0, std::exchange(consumed_, 0));
    held_.shrink_to_fit();
  }
}

void UringSocket::OfferHeldInput() {
  if (!offer_due_ || handler_ == nullptr || paused_ || held_.empty()) {
    return;
  }
  consumed_ += Offer(std::string_view(held_).substr(consumed_));
  if (consumed_ == held_.size()) {
    consumed_ = 0;
    commons_->strings.Reclaim(held_);
  } else if (paused_) {
    TrimHeldInput();
  } else if (held_.capacity() > kMaxIdleInputBytes && held_.size() - consumed_ < consumed_ / 8) {
    // The start of a small message must not pin the room that a big one took.
    held_.erase(0, std::exchange(consumed_, 0));
    held_.shrink_to_fit();
  }
}

size_t UringSocket::Offer(std::string_view bytes) {
  offer_due_ = false;
  const size_t consumed = handler_->OnInput(bytes);
  SPIN_CHECK(consumed <= bytes.size());
  return consumed;
}

void UringSocket::Send() {
  if (sending_.empty()) {
    if (output_.empty()) {
      commons_->strings.Reclaim(output_);
      return;
    }
    sending_.swap(output_);
  }
  if (congested_) {
    TrimOutput();
  }
  // A send that waits pins its string, so a client's first try only finds out whether it must.
  const int flags = MSG_NOSIGNAL | (expects_pauses_ && !congested_ ? MSG_DONTWAIT : 0);
  io_uring_prep_send(Prepare(send_), descriptor_, sending_.data() + sent_,
                     std::min(sending_.size() - sent_, kMaxSendBytes), flags);
}

// A client may never read. Only its unsent bytes count against it, so it must not sit on large
// strings that it was lent or has mostly sent.
void UringSocket::TrimOutput() {
  if (sending_.capacity() > 2 * (sending_.size() - sent_)) {
    sending_.erase(0, std::exchange(sent_, 0));
    sending_.shrink_to_fit();
  }
  if (output_.capacity() > 2 * output_.size()) {
    output_.shrink_to_fit();
  }
}

void UringSocket::OnSent(int result, uint32_t /*flags*/) {
  if (closed_) {
    return;
  }
  if (result >= 0) {
    sent_ += static_cast<size_t>(result);
  } else if (!WorthRetrying(result)) {
    // The peer's last words may still wait to be read. The receive finds the end after them.
    broken_ = true;
    shutdown(descriptor_, SHUT_RDWR);
  }
  congested_ = expects_pauses_ && sent_ < sending_.size();
  if (broken_ || sent_ == sending_.size()) {
    sent_ = 0;
    commons_->strings.Reclaim(sending_);
  }
  if (broken_ || end_ || unsent_bytes() > 0) {
    SettleLater();
  }
  if (!broken_ && unsent_bytes() == 0 && handler_ != nullptr) {
    handler_->OnDrained();
  }
}

// One task serves all sockets, so that a send costs no allocation of its own.
void SocketCommons::SettleLater(std::weak_ptr<UringSocket> socket) {
  if (unsettled_.empty()) {
    loop->BeforeSubmit([self = shared_from_this()] { self->SettleAll(); });
  }
  unsettled_.push_back(std::move(socket));
}

void SocketCommons::SettleAll() {
  settling_.swap(unsettled_);
  for (const auto& entry : settling_) {
    if (const auto socket = entry.lock()) {
      socket->Settle();
    }
  }
  settling_.clear();
}

}  // namespace spinnaker
