#include "net/transport/verbs_channel.h"

#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cerrno>
#include <utility>

#include "engine/base/coding.h"
#include "engine/base/lifetime.h"
#include "engine/base/text.h"
#include "net/transport/verbs_queue_pair.h"

namespace spinnaker {
namespace {

constexpr uint32_t kVerbsMagic = 0x42565053;  // "SPVB"
constexpr uint8_t kPacketRetries = 7;         // The most that the field holds.

// The private data of a request, an acceptance and a rejection.
std::string EncodeVerbsGreeting(VersionSpan versions, const QueueShape& shape) {
  std::string bytes;
  Encoder out(bytes);
  out.Fixed(kVerbsMagic).Fixed(versions.oldest).Fixed(versions.newest);
  out.Fixed(shape.buffers).Fixed(shape.buffer_bytes);
  return bytes;
}

// kInvalid if it shares no version with `ours`.
Result<QueueShape> DecodeVerbsGreeting(std::string_view bytes, VersionSpan ours,
                                       const std::string& peer) {
  Decoder in(bytes);
  const bool has_magic = in.Fixed<uint32_t>() == kVerbsMagic;
  const VersionSpan theirs{in.Fixed<uint16_t>(), in.Fixed<uint16_t>()};
  const QueueShape shape{in.Fixed<uint32_t>(), in.Fixed<uint32_t>()};
  if (has_magic) {
    SPIN_TRY(ours.Agree(theirs, peer, "RDMA transport"));
  }
  if (!has_magic || shape.buffers == 0 || shape.buffer_bytes == 0) {
    return Fail(Code::kCorrupt, peer + " is not a Spinnaker node; check the peer addresses");
  }
  return shape;
}

// The device waits 4.096 µs << exponent for each of its tries.
uint8_t AckTimeoutExponent(Duration timeout) {
  const auto units = static_cast<uint64_t>(timeout.count()) / (kPacketRetries + 1) / 4096;
  return static_cast<uint8_t>(std::clamp<uint64_t>(std::bit_width(units), 9, 32) - 1);
}

// Connects a queue pair and watches over it. The queue pair carries the frames.
class VerbsChannel final : public Channel, public ConnectionHandler, private Channel::Handler {
 public:
  VerbsChannel(std::shared_ptr<VerbsManager> manager, std::string peer)
      : manager_(std::move(manager)), peer_(std::move(peer)), deadline_(manager_->loop()) {
    const Duration timeout = manager_->options().timeout;
    deadline_.Start(timeout, [this, timeout] {
      OnClosed({Code::kIo, fmt::format("cannot connect to {} over RDMA: no answer in {}", peer_,
                                       FormatDuration(timeout))});
    });
  }

  ~VerbsChannel() override { Release(); }

  void Dial(Task connected) {
    connected_ = std::move(connected);
    manager_->resolver().Resolve(peer_, lifetime_.Bind([this](const Resolver::Addresses& found) {
      if (!closed_) {
        CloseUnless(found.and_then([this](const auto& all) { return FindDevice(all.front()); }));
      }
    }));
  }

  Status Accept(const ConnectionEvent& request) {
    id_ = manager_->Adopt(request.id);
    id_->context = static_cast<ConnectionHandler*>(this);
    Status outcome = ReadGreeting(request).and_then([this] { return Offer(rdma_accept); });
    if (!outcome) {
      const std::string greeting = EncodeVerbsGreeting(versions(), {});
      rdma_reject(id_.get(), greeting.data(), static_cast<uint8_t>(greeting.size()));
    }
    return outcome;
  }

  void SetHandler(Channel::Handler& handler) override {
    const bool first = std::exchange(handler_, &handler) == nullptr;
    if (first && closed_) {
      deadline_.Start(Duration::zero(), [this] { handler_->OnClosed(Error(*closed_)); });
    } else if (established_ && pair_) {
      pair_->SetHandler(this);
    }
  }

  void Send(std::string_view head, std::string_view body) override {
    if (closed_) {
      return;
    }
    ++manager_->counters().frames_sent;
    if (established_) {
      pair_->Send(head, body);
      return;
    }
    const auto header = EncodeChannelHeader(head.size() + body.size());
    for (const std::string_view part :
         {std::string_view(header.data(), header.size()), head, body}) {
      waiting_.Append(part);
      manager_->counters().send_copied_bytes += part.size();
    }
  }

  void LimitFrames(size_t bytes) override {
    frame_limit_ = bytes;
    if (pair_) {
      pair_->LimitFrames(bytes);
    }
  }

  [[nodiscard]] size_t unsent_bytes() const override {
    return waiting_.view().size() + (pair_ ? pair_->unsent_bytes() : 0);
  }
  [[nodiscard]] std::string_view kind() const override { return "rdma"; }
  [[nodiscard]] const std::string& peer() const override { return peer_; }

  void OnConnectionEvent(const ConnectionEvent& event) override {
    switch (event.type) {
      case RDMA_CM_EVENT_ADDR_RESOLVED:
        return CloseUnless(Called(rdma_resolve_route(id_.get(), timeout_ms())));
      case RDMA_CM_EVENT_ROUTE_RESOLVED:
        return CloseUnless(Offer(rdma_connect));
      case RDMA_CM_EVENT_ESTABLISHED:
        return Establish(event);
      case RDMA_CM_EVENT_ADDR_ERROR:
        return OnClosed(NoRoute(-event.status));
      case RDMA_CM_EVENT_REJECTED:
        return OnClosed(Rejection(event));
      case RDMA_CM_EVENT_CONNECT_ERROR:  // It accepted, and hung up before we could confirm.
      case RDMA_CM_EVENT_DISCONNECTED:
        return End({Code::kUnavailable, peer_ + " closed the connection"});
      case RDMA_CM_EVENT_DEVICE_REMOVAL:
        return OnClosed({Code::kIo, "the RDMA device that leads to " + peer_ + " was removed"});
      case RDMA_CM_EVENT_TIMEWAIT_EXIT:
        return;
      default:
        return End({Code::kIo, fmt::format("the RDMA link to {} has failed: {}, status {}", peer_,
                                           rdma_event_str(event.type), event.status)});
    }
  }

 private:
  [[nodiscard]] VersionSpan versions() const { return manager_->options().versions; }

  [[nodiscard]] int timeout_ms() const {
    return static_cast<int>(manager_->options().timeout / std::chrono::milliseconds(1));
  }

  [[nodiscard]] Status Called(int result) const {
    if (const int error_number = errno; result != 0) {
      return Fail(VerbsError("cannot set up an RDMA link with " + peer_, error_number));
    }
    return {};
  }

  [[nodiscard]] Error NoRoute(int error_number) const {
    return {Code::kUnavailable,
            SystemError("no RDMA device leads to " + peer_, error_number).message +
                "; peer addresses must be on RoCE or IPoIB interfaces"};
  }

  [[nodiscard]] Error Rejection(const ConnectionEvent& event) const {
    if (const auto shape = DecodeVerbsGreeting(event.private_data, versions(), peer_);
        !shape && shape.error().code == Code::kInvalid) {
      return shape.error();
    }
    return {Code::kUnavailable, "cannot connect to " + peer_ + " over RDMA: Connection refused"};
  }

  Status FindDevice(SocketAddress address) {
    SPIN_ASSIGN(id_, manager_->NewId(*this));
    if (rdma_resolve_addr(id_.get(), nullptr, address.get(), timeout_ms()) != 0) {
      return Fail(NoRoute(errno));
    }
    return {};
  }

  Status ReadGreeting(const ConnectionEvent& event) {
    SPIN_ASSIGN(peer_shape_, DecodeVerbsGreeting(event.private_data, versions(), peer_));
    return {};
  }

  // Neither side allows RDMA reads. Credits rule out "receiver not ready", so it is not retried.
  Status Offer(int (*call)(rdma_cm_id*, rdma_conn_param*)) {
    uint8_t exponent = AckTimeoutExponent(manager_->options().timeout);
    rdma_set_option(id_.get(), RDMA_OPTION_ID, RDMA_OPTION_ID_ACK_TIMEOUT, &exponent,
                    sizeof exponent);
    SPIN_ASSIGN(pair_, QueuePair::Create(manager_, id_, peer_));
    pair_->LimitFrames(frame_limit_);
    const std::string greeting = EncodeVerbsGreeting(versions(), pair_->shape());
    rdma_conn_param offer{};
    offer.private_data = greeting.data();
    offer.private_data_len = static_cast<uint8_t>(greeting.size());
    offer.retry_count = kPacketRetries;
    return Called(call(id_.get(), &offer));
  }

  void Establish(const ConnectionEvent& event) {
    if (const bool dialled = peer_shape_.buffers == 0; dialled) {
      if (const Status read = ReadGreeting(event); !read) {
        OnClosed(read.error());
        return;
      }
    }
    deadline_.Stop();
    established_ = true;
    pair_->StartSending(peer_shape_, std::exchange(waiting_, {}));
    if (handler_ != nullptr) {
      pair_->SetHandler(this);
    }
    if (const Task connected = std::exchange(connected_, nullptr)) {
      connected();
    }
  }

  void CloseUnless(const Status& status) {
    if (!status) {
      OnClosed(status.error());
    }
  }

  void End(const Error& reason) {
    if (established_) {
      pair_->EndWith(reason);
    } else {
      OnClosed(reason);
    }
  }

  void OnFrame(std::string_view frame) override { handler_->OnFrame(frame); }

  // Frees the device's resources at once, however long the owner keeps the channel.
  void OnClosed(const Error& reason) override {
    closed_ = reason;
    Release();
    if (handler_ != nullptr) {
      handler_->OnClosed(reason);
    }
  }

  void Release() {
    deadline_.Stop();
    waiting_ = SendBacklog();
    if (const auto pair = std::exchange(pair_, nullptr)) {
      pair->SetHandler(nullptr);
    }
    if (const auto id = std::exchange(id_, nullptr)) {
      id->context = nullptr;
    }
  }

  std::shared_ptr<VerbsManager> manager_;
  std::string peer_;
  ConnectionId id_;
  std::shared_ptr<QueuePair> pair_;
  QueueShape peer_shape_;
  SendBacklog waiting_;  // Until it is established.
  Channel::Handler* handler_ = nullptr;
  size_t frame_limit_ = kMaxFrameBytes;
  Task connected_;
  bool established_ = false;
  std::optional<Error> closed_;
  Timer deadline_;
  Lifetime lifetime_;
};

}  // namespace

std::unique_ptr<Channel> DialVerbsChannel(std::shared_ptr<VerbsManager> manager,
                                          const std::string& address, Task connected) {
  auto channel = std::make_unique<VerbsChannel>(std::move(manager), address);
  channel->Dial(std::move(connected));
  return channel;
}

Result<std::unique_ptr<Channel>> AcceptVerbsChannel(std::shared_ptr<VerbsManager> manager,
                                                    const ConnectionEvent& request) {
  auto channel = std::make_unique<VerbsChannel>(
      std::move(manager), SocketAddress::From(*rdma_get_peer_addr(request.id)).ToString());
  SPIN_TRY(channel->Accept(request));
  return channel;
}

}  // namespace spinnaker
