#include "net/transport/verbs_transport.h"

#include <fmt/core.h>

#include <cerrno>
#include <cstdlib>
#include <utility>

#include "engine/base/logging.h"
#include "net/transport/verbs_channel.h"

namespace spinnaker {
namespace {

constexpr int kVerbsBacklog = 128;
constexpr uint32_t kMaxVerbsBuffers = 4096;
constexpr uint32_t kMinVerbsBufferBytes = 64;
constexpr Duration kRelistenPeriod = std::chrono::milliseconds(500);
constexpr Duration kRefusalWarningPeriod = std::chrono::seconds(10);

// Otherwise libibverbs refuses to destroy the objects of a device that was removed, and they leak.
// It is set before main(), while no other thread can be reading the environment.
[[maybe_unused]] const int kDestroyAfterRemoval =
    setenv("RDMAV_ALLOW_DISASSOC_DESTROY", "1", 0);  // NOLINT(concurrency-mt-unsafe)

class VerbsListener final : public Listener, public ConnectionHandler {
 public:
  VerbsListener(std::shared_ptr<VerbsManager> manager, HostPort where, SocketAddress local,
                Transport::Acceptor accept)
      : manager_(std::move(manager)),
        where_(std::move(where)),
        address_(where_.ToString()),
        local_(local),
        accept_(std::make_shared<Transport::Acceptor>(std::move(accept))),
        retry_(manager_->loop()) {}

  Status Open() {
    SPIN_ASSIGN(ConnectionId id, manager_->NewId(*this));
    if (rdma_bind_addr(id.get(), local_.get()) != 0) {
      return Fail(Refusal(errno));
    }
    // A loopback address binds, but to no device.
    if (id->verbs == nullptr && !local_.is_wildcard()) {
      return Fail(Refusal(ENODEV));
    }
    if (rdma_listen(id.get(), kVerbsBacklog) != 0) {
      return Fail(Refusal(errno));
    }
    id_ = std::move(id);
    where_.port = SocketAddress::From(*rdma_get_local_addr(id_.get())).port();
    local_.set_port(where_.port);
    address_ = where_.ToString();
    return {};
  }

  [[nodiscard]] const std::string& address() const override { return address_; }

  void OnConnectionEvent(const ConnectionEvent& event) override {
    if (event.type == RDMA_CM_EVENT_CONNECT_REQUEST) {
      Accept(event);
    } else if (event.type == RDMA_CM_EVENT_DEVICE_REMOVAL ||
               event.type == RDMA_CM_EVENT_ADDR_CHANGE) {
      Warn("{} has lost its RDMA device; it will listen again when it has one", address_);
      id_.reset();
      ReopenLater();
    }
  }

 private:
  [[nodiscard]] Error Refusal(int error_number) const {
    Error error = VerbsError("cannot listen over RDMA on " + address_, error_number);
    error.message +=
        error_number == EADDRINUSE
            ? "; stop the program that has the port, or choose another"
            : "; give the address of a RoCE or IPoIB interface (`rdma link` lists them)";
    error.code = error_number == EADDRINUSE ? Code::kIo : Code::kInvalid;
    return error;
  }

  void Accept(const ConnectionEvent& request) {
    auto channel = AcceptVerbsChannel(manager_, request);
    if (channel) {
      const auto accept = accept_;  // It may destroy the listener.
      (*accept)(*std::move(channel));
    } else if (const Instant now = manager_->loop().Now(); now >= next_warning_) {
      next_warning_ = now + kRefusalWarningPeriod;
      Warn("refused an RDMA connection: {}", channel.error().message);
    }
  }

  void ReopenLater() {
    retry_.Start(kRelistenPeriod, [this] {
      if (Open()) {
        Info("listening over RDMA on {} again", address_);
      } else {
        ReopenLater();
      }
    });
  }

  std::shared_ptr<VerbsManager> manager_;
  HostPort where_;
  std::string address_;
  SocketAddress local_;
  std::shared_ptr<Transport::Acceptor> accept_;
  ConnectionId id_;
  Timer retry_;
  Instant next_warning_;
};

class RealVerbsTransport final : public VerbsTransport {
 public:
  explicit RealVerbsTransport(std::shared_ptr<VerbsManager> manager)
      : manager_(std::move(manager)) {}

  ~RealVerbsTransport() override {
    std::string totals;
    manager_->counters().ForEach([&totals](const char* name, uint64_t value) {
      totals += fmt::format(" {}={}", name, value);
    });
    Info("RDMA totals:{}", totals);
  }

  Result<std::unique_ptr<Listener>> Listen(const std::string& address, Acceptor accept) override {
    SPIN_ASSIGN(const HostPort where, HostPort::Parse(address));
    SPIN_ASSIGN(const auto found, LookUpAddress(where));
    auto listener =
        std::make_unique<VerbsListener>(manager_, where, found.front(), std::move(accept));
    SPIN_TRY(listener->Open());
    return listener;
  }

  std::unique_ptr<Channel> Dial(const std::string& address, Task connected) override {
    return DialVerbsChannel(manager_, address, std::move(connected));
  }

  [[nodiscard]] const VerbsCounters& counters() const override { return manager_->counters(); }

 private:
  std::shared_ptr<VerbsManager> manager_;
};

}  // namespace

Result<std::unique_ptr<VerbsTransport>> MakeVerbsTransport(UringLoop& loop,
                                                           const VerbsOptions& options) {
  if (options.buffers < kMinVerbsBuffers || options.buffers > kMaxVerbsBuffers ||
      options.buffer_bytes < kMinVerbsBufferBytes) {
    return Fail(Code::kInvalid,
                fmt::format("an RDMA channel needs {} to {} buffers of at least {} bytes",
                            kMinVerbsBuffers, kMaxVerbsBuffers, kMinVerbsBufferBytes));
  }
  SPIN_TRY(CheckVerbsAreUsable(options));
  SPIN_ASSIGN(auto manager, VerbsManager::Create(loop, options));
  return std::make_unique<RealVerbsTransport>(std::move(manager));
}

}  // namespace spinnaker
