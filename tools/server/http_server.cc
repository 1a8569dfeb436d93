// The only file that compiles cpp-httplib. It parses and routes; the connections are handled here,
// since its own loop bounds neither their queue, nor a request's headers, nor a client's time.
#include "tools/server/http_server.h"

#include <httplib.h>
#include <poll.h>
#include <sys/eventfd.h>

#include <array>
#include <thread>
#include <utility>
#include <vector>

#include "engine/base/bounds.h"
#include "engine/base/host_port.h"
#include "engine/base/thread.h"

namespace spinnaker {
namespace {

constexpr size_t kHttpThreads = 4;
constexpr int kHttpBacklog = 128;
constexpr size_t kMaxHttpRequestBytes = 4 * kKiB;
constexpr std::chrono::seconds kTimeToAsk{2};
constexpr std::chrono::seconds kTimeToReadAnswer{10};

// Whether `socket` has `events` within `patience`, and before `stop` turns readable.
bool AwaitSocket(int socket, int16_t events, int stop, std::chrono::milliseconds patience) {
  std::array<pollfd, 2> watched{{{socket, events, 0}, {stop, POLLIN, 0}}};
  return patience.count() > 0 &&
         poll(watched.data(), watched.size(), static_cast<int>(patience.count())) > 0 &&
         watched[1].revents == 0;
}

// One request and its answer.
class BoundedExchange final : public httplib::Stream {
 public:
  BoundedExchange(int socket, int stop) : socket_(socket), stop_(stop) {}
  BoundedExchange(const BoundedExchange&) = delete;
  BoundedExchange& operator=(const BoundedExchange&) = delete;
  ~BoundedExchange() override { close(socket_); }

  [[nodiscard]] bool is_readable() const override { return Await(POLLIN); }
  [[nodiscard]] bool is_writable() const override {
    if (!std::exchange(answering_, true)) {
      deadline_ = std::chrono::steady_clock::now() + kTimeToReadAnswer;
    }
    return Await(POLLOUT);
  }

  ssize_t read(char* data, size_t size) override {
    if (taken_ == received_) {
      const ssize_t more = received_ < request_.size() && is_readable()
                               ? recv(socket_, &request_[received_], request_.size() - received_, 0)
                               : -1;
      if (more <= 0) {
        return -1;
      }
      received_ += static_cast<size_t>(more);
    }
    const size_t count = std::min(size, received_ - taken_);
    std::copy_n(&request_[taken_], count, data);
    taken_ += count;
    return static_cast<ssize_t>(count);
  }

  ssize_t write(const char* data, size_t size) override {
    return is_writable() ? send(socket_, data, size, MSG_NOSIGNAL) : -1;
  }

  void get_remote_ip_and_port(std::string& /*ip*/, int& /*port*/) const override {}
  void get_local_ip_and_port(std::string& /*ip*/, int& /*port*/) const override {}
  [[nodiscard]] int socket() const override { return socket_; }

 private:
  [[nodiscard]] bool Await(int16_t events) const {
    const auto left = deadline_ - std::chrono::steady_clock::now();
    return AwaitSocket(socket_, events, stop_, std::chrono::ceil<std::chrono::milliseconds>(left));
  }

  int socket_;
  int stop_;
  mutable std::chrono::steady_clock::time_point deadline_ =
      std::chrono::steady_clock::now() + kTimeToAsk;
  mutable bool answering_ = false;
  std::array<char, kMaxHttpRequestBytes> request_{};
  size_t received_ = 0;
  size_t taken_ = 0;
};

class ThreadedHttpServer final : public HttpServer, private httplib::Server {
 public:
  explicit ThreadedHttpServer(const Pages& pages) {
    std::string known = "try";
    for (const auto& [path, page] : pages) {
      known += " " + path;
    }
    // Before routing, so that no body is ever read or inflated.
    set_pre_routing_handler([=](const httplib::Request& request, httplib::Response& response) {
      HttpPage page{404, "there is no such page; " + known + "\n"};
      if (request.method != "GET" && request.method != "HEAD") {
        page = {405, "use GET\n"};
        response.set_header("Allow", "GET, HEAD");
      } else if (const auto found = pages.find(request.path); found != pages.end()) {
        page = found->second();
      }
      response.status = page.status;
      response.set_content(page.text, page.type);
      return HandlerResponse::Handled;
    });
    // The library's default, SO_REUSEPORT, would let two nodes share one port.
    set_socket_options([](int socket) {
      const int on = 1;
      setsockopt(socket, SOL_SOCKET, SO_REUSEADDR, &on, sizeof on);
    });
  }

  ~ThreadedHttpServer() override {
    eventfd_write(stop_, 1);
    for (std::thread& thread : threads_) {
      thread.join();
    }
    for (const int descriptor : {stop_, svr_sock_.load()}) {
      if (descriptor >= 0) {
        close(descriptor);
      }
    }
  }

  Status Open(const HostPort& wanted) {
    bound_ = wanted;
    errno = 0;
    int port = wanted.port;
    if (port == 0) {
      port = bind_to_any_port(wanted.host);
    } else if (!bind_to_port(wanted.host, port)) {
      port = -1;
    }
    if (port < 0 || stop_ < 0 || ::listen(svr_sock_, kHttpBacklog) != 0 ||
        fcntl(svr_sock_, F_SETFL, O_NONBLOCK) != 0) {
      // A name that does not resolve sets no errno.
      return Fail(
          SystemError("cannot listen on " + wanted.ToString(), errno != 0 ? errno : EADDRNOTAVAIL));
    }
    bound_.port = static_cast<uint16_t>(port);
    while (threads_.size() < kHttpThreads) {
      threads_.push_back(StartBackgroundThread("spin-http", [this] { AcceptUntilStopped(); }));
    }
    return {};
  }

  [[nodiscard]] std::string address() const override { return bound_.ToString(); }

 private:
  [[nodiscard]] bool StopsWithin(int milliseconds) const {
    pollfd watched{stop_, POLLIN, 0};
    return poll(&watched, 1, milliseconds) > 0;
  }

  void AcceptUntilStopped() {
    for (int pause_ms = 0; !StopsWithin(std::exchange(pause_ms, 0));) {
      if (!AwaitSocket(svr_sock_, POLLIN, stop_, std::chrono::hours(1))) {
        continue;
      }
      const int socket = accept4(svr_sock_, nullptr, nullptr, SOCK_CLOEXEC | SOCK_NONBLOCK);
      if (socket >= 0) {
        Answer(socket);
      } else if (errno != EAGAIN) {
        pause_ms = 100;  // As when descriptors have run out.
      }
    }
  }

  void Answer(int socket) {
    BoundedExchange exchange(socket, stop_);
    bool closed = false;
    process_request(exchange, /*close_connection=*/true, closed, [](httplib::Request& request) {
      // Either would let a small request ask for much work.
      request.ranges.clear();
      request.headers.erase("Accept-Encoding");
    });
  }

  const int stop_ = eventfd(0, EFD_CLOEXEC);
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
