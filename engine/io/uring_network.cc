#include "engine/io/uring_network.h"

#include <fmt/core.h>
#include <unistd.h>

#include <cerrno>
#include <utility>

#include "engine/base/lifetime.h"
#include "engine/base/logging.h"
#include "engine/io/uring_socket.h"

namespace spinnaker {
namespace {

constexpr int kListenBacklog = 16384;  // The kernel cuts it to net.core.somaxconn.
constexpr int kMaxAcceptsPerTurn = 64;
constexpr Duration kAcceptBackOff = std::chrono::milliseconds(50);
constexpr Duration kAcceptWarningPeriod = std::chrono::seconds(10);

class SocketStream final : public Stream {
 public:
  explicit SocketStream(std::shared_ptr<UringSocket> socket) : socket_(std::move(socket)) {}
  ~SocketStream() override { socket_->Close(); }

  void SetHandler(Handler& handler) override { socket_->SetHandler(handler); }
  std::string& Output() override { return socket_->Output(); }
  [[nodiscard]] size_t unsent_bytes() const override { return socket_->unsent_bytes(); }
  void PauseInput(bool paused) override { socket_->PauseInput(paused); }
  void ExpectPauses() override { socket_->ExpectPauses(); }
  [[nodiscard]] const std::string& peer() const override { return socket_->peer(); }

 private:
  std::shared_ptr<UringSocket> socket_;
};

class SocketListener final : public Listener {
 public:
  SocketListener(std::shared_ptr<SocketCommons> commons, int descriptor, std::string address,
                 Network::Acceptor accept)
      : commons_(std::move(commons)),
        descriptor_(descriptor),
        address_(std::move(address)),
        accept_(std::make_shared<Network::Acceptor>(std::move(accept))),
        back_off_(*commons_->loop) {
    Watch();
  }

  // The poll keeps the socket open a little longer, but shutdown() frees the port now.
  ~SocketListener() override {
    watch_.reset();
    shutdown(descriptor_, SHUT_RDWR);
    close(descriptor_);
  }

  [[nodiscard]] const std::string& address() const override { return address_; }

 private:
  void Watch() {
    watch_ = commons_->loop->WatchReadable(descriptor_, [this] { AcceptWaiting(); });
  }

  // The acceptor may destroy the listener.
  void AcceptWaiting() {
    bool more = true;
    auto accept_one = lifetime_.Bind([this, &more] { more = AcceptOne(); });
    for (int i = 0; i < kMaxAcceptsPerTurn && std::exchange(more, false); ++i) {
      accept_one();
    }
  }

  bool AcceptOne() {
    SocketAddress peer;
    const int descriptor = accept4(descriptor_, peer.get(), &peer.length, SOCK_CLOEXEC);
    if (descriptor < 0) {
      if (errno != EAGAIN && errno != EINTR && errno != ECONNABORTED) {
        BackOff(errno);
      }
      return false;
    }
    const auto accept = accept_;
    (*accept)(std::make_unique<SocketStream>(
        std::make_shared<UringSocket>(commons_, descriptor, peer.ToString())));
    return true;
  }

  // The connection stays in the backlog, so polling on would spin.
  void BackOff(int error_number) {
    if (const Instant now = commons_->loop->Now(); now >= next_warning_) {
      next_warning_ = now + kAcceptWarningPeriod;
      Warn("{}; new connections wait{}",
           SystemError("cannot accept a connection on " + address_, error_number).message,
           error_number == EMFILE ? "; raise the limit on open files (`ulimit -n`)" : "");
    }
    watch_.reset();
    back_off_.Start(kAcceptBackOff, [this] { Watch(); });
  }

  std::shared_ptr<SocketCommons> commons_;
  int descriptor_;
  std::string address_;
  std::shared_ptr<Network::Acceptor> accept_;
  std::unique_ptr<UringLoop::Watch> watch_;
  Timer back_off_;
  Instant next_warning_;
  Lifetime lifetime_;
};

Error ListenError(const std::string& address, int error_number) {
  Error error = SystemError("cannot listen on " + address, error_number);
  if (error_number == EADDRINUSE) {
    error.message += "; stop the program that has the port, or choose another";
  } else if (error_number == EADDRNOTAVAIL) {
    error.message += "; give an address that this machine has (`ip address` lists them)";
  } else if (error_number == EACCES) {
    error.message += "; choose a port from 1024 up";
  }
  return error;
}

class UringNetwork final : public Network {
 public:
  UringNetwork(UringLoop& loop, UringNetworkOptions options)
      : commons_(std::make_shared<SocketCommons>(loop, options.buffer_ring)) {}

  Result<std::unique_ptr<Listener>> Listen(const std::string& address, Acceptor accept) override {
    SPIN_ASSIGN(HostPort where, HostPort::Parse(address));
    const auto found = LookUpAddress(where);
    if (!found) {
      return Fail(Code::kInvalid,
                  fmt::format("cannot listen on {}: {}", address, found.error().message));
    }
    SocketAddress local = found->front();
    const int descriptor = OpenTcpSocket(local.storage.ss_family);
    if (descriptor < 0) {
      return Fail(ListenError(address, errno));
    }
    if (bind(descriptor, local.get(), local.length) != 0 ||
        listen(descriptor, kListenBacklog) != 0 ||
        getsockname(descriptor, local.get(), &local.length) != 0) {
      const int error_number = errno;
      close(descriptor);
      return Fail(ListenError(address, error_number));
    }
    where.port = local.port();
    return std::make_unique<SocketListener>(commons_, descriptor, where.ToString(),
                                            std::move(accept));
  }

  std::unique_ptr<Stream> Connect(const std::string& address) override {
    auto socket = std::make_shared<UringSocket>(commons_, -1, address);
    socket->Connect();
    return std::make_unique<SocketStream>(std::move(socket));
  }

 private:
  std::shared_ptr<SocketCommons> commons_;
};

}  // namespace

std::unique_ptr<Network> MakeUringNetwork(UringLoop& loop, UringNetworkOptions options) {
  return std::make_unique<UringNetwork>(loop, options);
}

}  // namespace spinnaker
