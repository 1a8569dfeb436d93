// libmicrohttpd parses a request and writes its answer. Connections are accepted and timed here,
// because the library's own time-out starts again with each byte, so a slow client could stay.
#include "tools/server/http_server.h"

#include <microhttpd.h>
#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <chrono>
#include <thread>
#include <type_traits>
#include <utility>
#include <vector>

#include "engine/base/bounds.h"
#include "engine/base/host_port.h"
#include "engine/base/thread.h"
#include "engine/io/socket_address.h"

namespace spinnaker {
namespace {

constexpr size_t kHttpThreads = 4;
constexpr int kHttpBacklog = 128;
// Holds a request's headers, the library's index of them, and the headers of the answer.
constexpr size_t kHttpConnectionBytes = 8 * kKiB;
constexpr std::chrono::seconds kTimeToAsk{2};
constexpr std::chrono::seconds kTimeToReadAnswer{10};

template <typename T, auto Free>
using HttpHandle = std::unique_ptr<T, std::integral_constant<decltype(Free), Free>>;

// Waits until `descriptor` or `stop` is readable, or `patience` is over. False if `stop` is.
bool WaitUnlessStopped(int descriptor, int stop, std::chrono::milliseconds patience) {
  std::array<pollfd, 2> watched{{{descriptor, POLLIN, 0}, {stop, POLLIN, 0}}};
  poll(watched.data(), watched.size(), static_cast<int>(patience.count()));
  return watched[1].revents == 0;
}

// One request and its answer, on the calling thread.
class HttpExchange {
 public:
  explicit HttpExchange(const HttpServer::Pages& pages) : pages_(pages) {}

  // Closes `socket` once it is answered, its time is over, or `stop` turns readable.
  void Run(int socket, const SocketAddress& client, int stop) {
    constexpr int kLenient = -1;  // A health check that is written by hand may send no Host.
    const HttpHandle<MHD_Daemon, MHD_stop_daemon> daemon(
        MHD_start_daemon(MHD_USE_EPOLL | MHD_USE_NO_LISTEN_SOCKET, 0, nullptr, nullptr, OnRequest,
                         this, MHD_OPTION_CONNECTION_MEMORY_LIMIT, kHttpConnectionBytes,
                         MHD_OPTION_STRICT_FOR_CLIENT, kLenient, MHD_OPTION_END));
    if (daemon == nullptr) {
      close(socket);
      return;
    }
    // The library closes the socket from here on, even if this fails.
    if (MHD_add_connection(daemon.get(), socket, client.get(), client.length) != MHD_YES) {
      return;
    }
    const int events = MHD_get_daemon_info(daemon.get(), MHD_DAEMON_INFO_EPOLL_FD)->epoll_fd;
    while (MHD_run(daemon.get()) == MHD_YES && IsConnected(daemon.get())) {
      const auto left = std::chrono::ceil<std::chrono::milliseconds>(deadline_ - Clock::now());
      // With no time-out of its own set, the library names one only when it has work to do now.
      MHD_UNSIGNED_LONG_LONG unused = 0;
      const bool busy = MHD_get_timeout(daemon.get(), &unused) == MHD_YES;
      if (left.count() <= 0 ||
          !WaitUnlessStopped(events, stop, busy ? std::chrono::milliseconds(0) : left)) {
        return;
      }
    }
  }

 private:
  using Clock = std::chrono::steady_clock;

  static bool IsConnected(MHD_Daemon* daemon) {
    return MHD_get_daemon_info(daemon, MHD_DAEMON_INFO_CURRENT_CONNECTIONS)->num_connections > 0;
  }

  // The first call comes after the headers. Answering in it means that no body is ever read.
  static MHD_Result OnRequest(void* self, MHD_Connection* connection, const char* path,
                              const char* method, const char* /*version*/, const char* /*body*/,
                              size_t* /*body_size*/, void** /*state*/) {
    return static_cast<HttpExchange*>(self)->Answer(connection, method, path);
  }

  MHD_Result Answer(MHD_Connection* connection, std::string_view method, const std::string& path) {
    HttpPage page = method == "GET" || method == "HEAD" ? Find(path) : HttpPage{405, "use GET\n"};
    deadline_ = Clock::now() + kTimeToReadAnswer;
    const HttpHandle<MHD_Response, MHD_destroy_response> response(
        MHD_create_response_from_buffer(page.text.size(), page.text.data(), MHD_RESPMEM_MUST_COPY));
    if (response == nullptr) {
      return MHD_NO;
    }
    MHD_add_response_header(response.get(), "Content-Type", page.type.c_str());
    MHD_add_response_header(response.get(), "Connection", "close");
    if (page.status == 405) {
      MHD_add_response_header(response.get(), "Allow", "GET, HEAD");
    }
    return MHD_queue_response(connection, static_cast<unsigned>(page.status), response.get());
  }

  [[nodiscard]] HttpPage Find(const std::string& path) const {
    if (const auto found = pages_.find(path); found != pages_.end()) {
      return found->second();
    }
    std::string text = "there is no such page; try";
    for (const auto& [known, page] : pages_) {
      text += " " + known;
    }
    return {404, text + "\n"};
  }

  const HttpServer::Pages& pages_;
  Clock::time_point deadline_ = Clock::now() + kTimeToAsk;
};

// Each thread serves one connection at a time. The others wait in the kernel's backlog.
class ThreadedHttpServer final : public HttpServer {
 public:
  explicit ThreadedHttpServer(Pages pages) : pages_(std::move(pages)) {}

  ~ThreadedHttpServer() override {
    eventfd_write(stop_, 1);
    for (std::thread& thread : threads_) {
      thread.join();
    }
    for (const int descriptor : {stop_, listener_}) {
      if (descriptor >= 0) {
        close(descriptor);
      }
    }
  }

  Status Open(const HostPort& wanted) {
    const std::string failure = "cannot listen on " + wanted.ToString();
    stop_ = eventfd(0, EFD_CLOEXEC);
    if (stop_ < 0) {
      return Fail(SystemError(failure, errno));
    }
    int error = EADDRNOTAVAIL;
    for (SocketAddress& address : LookUpAddress(wanted).value_or(std::vector<SocketAddress>())) {
      error = Bind(address);
      if (error == 0) {
        bound_ = {wanted.host, address.port()};
      }
      // On to the next address only if this host lacks this one: two nodes must not share a name.
      if (error != EADDRNOTAVAIL && error != EAFNOSUPPORT) {
        break;
      }
    }
    if (error != 0) {
      return Fail(SystemError(failure, error));
    }
    while (threads_.size() < kHttpThreads) {
      threads_.push_back(StartBackgroundThread("spin-http", [this] { AcceptUntilStopped(); }));
    }
    return {};
  }

  [[nodiscard]] std::string address() const override { return bound_.ToString(); }

 private:
  // Returns an errno, or 0 with the port that was bound in `address`.
  int Bind(SocketAddress& address) {
    listener_ = socket(address.storage.ss_family, SOCK_STREAM | SOCK_CLOEXEC | SOCK_NONBLOCK, 0);
    if (listener_ < 0) {
      return errno;
    }
    const int on = 1;
    setsockopt(listener_, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    if (bind(listener_, address.get(), address.length) == 0 &&
        listen(listener_, kHttpBacklog) == 0 &&
        getsockname(listener_, address.get(), &address.length) == 0) {
      return 0;
    }
    const int error = errno;
    close(std::exchange(listener_, -1));
    return error;
  }

  void AcceptUntilStopped() {
    while (WaitUnlessStopped(listener_, stop_, std::chrono::hours(1))) {
      SocketAddress client;
      const int socket =
          accept4(listener_, client.get(), &client.length, SOCK_CLOEXEC | SOCK_NONBLOCK);
      if (socket >= 0) {
        HttpExchange(pages_).Run(socket, client, stop_);
      } else if (errno != EAGAIN) {  // As when descriptors have run out.
        WaitUnlessStopped(-1, stop_, std::chrono::milliseconds(100));
      }
    }
  }

  const Pages pages_;
  int stop_ = -1;
  int listener_ = -1;
  HostPort bound_;
  std::vector<std::thread> threads_;
};

}  // namespace

Result<std::unique_ptr<HttpServer>> HttpServer::Listen(const std::string& address,
                                                       const Pages& pages) {
  SPIN_ASSIGN(const HostPort wanted, HostPort::Parse(address));
  auto server = std::make_unique<ThreadedHttpServer>(pages);
  SPIN_TRY(server->Open(wanted));
  return server;
}

}  // namespace spinnaker
