#include "engine/io/uring_network.h"

#include <gtest/gtest.h>
#include <sys/resource.h>

#include <deque>
#include <thread>

#include "engine/base/bounds.h"
#include "engine/io/socket_address.h"
#include "tests/engine/io/heap_usage.h"
#include "tests/engine/io/real_loop.h"

namespace spinnaker {
namespace {

using namespace std::chrono_literals;

// Keeps what it is given, in multiples of `unit`.
struct StreamEnd : Stream::Handler {
  explicit StreamEnd(std::unique_ptr<Stream> opened) : stream(std::move(opened)) {
    stream->SetHandler(*this);
  }

  size_t OnInput(std::string_view bytes) override {
    const size_t taken = bytes.size() / unit * unit;
    input.append(bytes.substr(0, taken));
    if (after_input) {
      after_input();
    }
    return taken;
  }
  void OnDrained() override { ++drains; }
  void OnClosed(const Error& reason) override { closed = reason; }

  std::unique_ptr<Stream> stream;
  size_t unit = 1;
  std::string input;
  Task after_input;
  int drains = 0;
  std::optional<Error> closed;
};

class OpenFileLimit {
 public:
  explicit OpenFileLimit(rlim_t wanted) {
    getrlimit(RLIMIT_NOFILE, &before_);
    const rlimit limit{std::min(wanted, before_.rlim_max), before_.rlim_max};
    setrlimit(RLIMIT_NOFILE, &limit);
    granted_ = limit.rlim_cur;
  }
  OpenFileLimit(const OpenFileLimit&) = delete;
  OpenFileLimit& operator=(const OpenFileLimit&) = delete;
  ~OpenFileLimit() { setrlimit(RLIMIT_NOFILE, &before_); }

  [[nodiscard]] rlim_t granted() const { return granted_; }

 private:
  rlimit before_{};
  rlim_t granted_;
};

// The parameter says whether to receive through a buffer ring.
class Sockets : public testing::TestWithParam<bool> {
 protected:
  void Open(UringOptions options) {
    listener_.reset();
    network_.reset();
    loop_ = NewRealLoop(options);
    network_ = MakeUringNetwork(*loop_, {.buffer_ring = GetParam()});
    listener_ = network_->Listen("127.0.0.1:0", Keep()).value();
  }

  void SetUp() override { Open({.one_thread = true}); }

  Network::Acceptor Keep() {
    return [this](std::unique_ptr<Stream> stream) { servers_.emplace_back(std::move(stream)); };
  }

  std::pair<StreamEnd&, StreamEnd&> Pair() {
    const size_t before = servers_.size();
    StreamEnd& client = clients_.emplace_back(network_->Connect(listener_->address()));
    SPIN_CHECK(Until([&] { return servers_.size() > before; }));
    return {client, servers_.back()};
  }

  // A plain blocking socket, for what a Stream cannot do.
  int Dial() {
    const SocketAddress to = *NumericAddress(*HostPort::Parse(listener_->address()));
    const int descriptor = socket(AF_INET, SOCK_STREAM | SOCK_CLOEXEC, 0);
    SPIN_CHECK(connect(descriptor, to.get(), to.length) == 0);
    return descriptor;
  }

  Error ConnectError(const std::string& address) {
    StreamEnd end(network_->Connect(address));
    end.stream->Output() += "never sent";
    SPIN_CHECK(Until([&] { return end.closed.has_value(); }));
    return *end.closed;
  }

  bool Until(const std::function<bool()>& done) { return Eventually(*loop_, done); }

  std::unique_ptr<UringLoop> loop_;
  std::unique_ptr<Network> network_;
  std::unique_ptr<Listener> listener_;
  std::deque<StreamEnd> clients_;
  std::deque<StreamEnd> servers_;
};

TEST_P(Sockets, BigOutputCrossesBothWaysAndItsMemoryIsGivenBack) {
  const ptrdiff_t heap_before = HeapBytesInUse();
  auto [client, server] = Pair();
  {
    const std::string bytes = PatternedBytes(24 * kMiB, 1);
    server.unit = bytes.size();
    client.stream->Output() += bytes + "tail";
    server.stream->Output() += bytes;
    ASSERT_TRUE(Until([&] {
      return client.input.size() + server.input.size() == 2 * bytes.size() && client.drains > 0 &&
             server.drains > 0;
    }));
    EXPECT_TRUE(std::exchange(client.input, {}) == bytes);
    EXPECT_TRUE(std::exchange(server.input, {}) == bytes);
  }
  EXPECT_EQ(client.stream->unsent_bytes(), 0);
  EXPECT_LT(HeapBytesInUse() - heap_before, static_cast<ptrdiff_t>(kMiB));
}

TEST_P(Sockets, OutputOfOneTurnLeavesInOneSend) {
  auto [client, server] = Pair();
  int arrivals = 0;
  server.after_input = [&] { ++arrivals; };
  client.stream->Output() += "a";
  loop_->Defer([&] { loop_->Defer([&] { client.stream->Output() += "b"; }); });
  ASSERT_TRUE(Until([&] { return server.input == "ab" && client.drains > 0; }));
  EXPECT_EQ(arrivals, 1);
  EXPECT_EQ(client.drains, 1);
}

TEST_P(Sockets, NextHandlerIsGivenTheInputThatIsLeft) {
  auto [client, server] = Pair();
  std::optional<StreamEnd> next;
  server.unit = 4;
  server.after_input = [&] { next.emplace(std::move(server.stream)); };
  client.stream->Output() += "HELOrst";
  ASSERT_TRUE(Until([&] { return next && next->input == "rst"; }));
  EXPECT_EQ(server.input, "HELO");
}

TEST_P(Sockets, PausedStreamPushesBackAndLosesNothing) {
  auto [client, server] = Pair();
  server.stream->PauseInput(true);
  const std::string bytes = PatternedBytes(64 * kMiB, 2);
  client.stream->Output() += bytes;
  RunFor(*loop_, 100ms);
  EXPECT_EQ(server.input, "");
  EXPECT_GT(client.stream->unsent_bytes(), bytes.size() / 4);
  server.stream->PauseInput(false);
  ASSERT_TRUE(Until([&] { return server.input.size() == bytes.size(); }));
  EXPECT_TRUE(server.input == bytes);
}

TEST_P(Sockets, ClientThatStopsReadingPinsLittleMoreThanItsUnsentBytes) {
  const ptrdiff_t heap_before = HeapBytesInUse();
  const int client = Dial();
  ASSERT_TRUE(Until([&] { return !servers_.empty(); }));
  Stream& server = *servers_.back().stream;
  server.ExpectPauses();
  while (server.unsent_bytes() == 0) {
    server.Output().reserve(32 * kMiB);  // As if an earlier, large reply had left it so.
    server.Output().append(256 * kKiB, 'x');
    RunFor(*loop_, 5ms);
  }
  EXPECT_TRUE(Until([&] { return HeapBytesInUse() - heap_before < static_cast<ptrdiff_t>(kMiB); }));
  close(client);
}

TEST_P(Sockets, RequestsBeforeAFinAreDeliveredAndAnswered) {
  const int peer = Dial();
  ASSERT_TRUE(Until([&] { return !servers_.empty(); }));
  StreamEnd& server = servers_.front();
  server.stream->PauseInput(true);
  server.after_input = [&] { loop_->Defer([&] { server.stream->Output() += "pong"; }); };
  ASSERT_EQ(write(peer, "ping", 4), 4);
  shutdown(peer, SHUT_WR);
  RunFor(*loop_, 10ms);
  EXPECT_FALSE(server.closed);
  server.stream->PauseInput(false);
  ASSERT_TRUE(Until([&] { return server.closed.has_value(); }));
  EXPECT_EQ(server.input, "ping");
  std::string reply(4, '\0');
  EXPECT_EQ(recv(peer, reply.data(), reply.size(), MSG_WAITALL), 4);
  EXPECT_EQ(reply, "pong");
  close(peer);
}

TEST_P(Sockets, WritingToAVanishedPeerClosesEvenAPausedStream) {
  auto [client, server] = Pair();
  server.stream->PauseInput(true);
  client.stream.reset();
  server.stream->Output().append(16 * kMiB, 'x');
  ASSERT_TRUE(Until([&] { return server.closed.has_value(); }));
  EXPECT_EQ(server.closed->code, Code::kUnavailable);
}

TEST_P(Sockets, StreamMayBeDestroyedInItsCallbackWithRequestsInFlight) {
  const ptrdiff_t descriptors = CountOpenDescriptors();
  auto [client, server] = Pair();
  int calls = 0;
  server.after_input = [&] {
    ++calls;
    server.stream.reset();
  };
  client.stream->Output().append(8 * kMiB, 'x');
  server.stream->Output().append(8 * kMiB, 'y');
  ASSERT_TRUE(Until([&] { return client.closed.has_value(); }));
  client.stream.reset();
  EXPECT_TRUE(Until([&] { return CountOpenDescriptors() == descriptors; }));
  EXPECT_EQ(calls, 1);
  EXPECT_FALSE(server.closed);
}

TEST_P(Sockets, ListenerMayBeDestroyedByItsAcceptorAndFreesItsPortAtOnce) {
  listener_ = network_->Listen("127.0.0.1:0", [this](auto) { listener_.reset(); }).value();
  const std::string address = listener_->address();
  close(Dial());
  close(Dial());
  ASSERT_TRUE(Until([&] { return !listener_; }));
  EXPECT_TRUE(network_->Listen(address, Keep()));
  EXPECT_TRUE(network_->Listen(address, Keep()));
}

TEST_P(Sockets, FailuresNameTheAddressAndTheCause) {
  const std::string address = listener_->address();
  EXPECT_EQ(network_->Listen(address, Keep()).error().message,
            "cannot listen on " + address +
                ": Address already in use; stop the program that has the port, or choose another");
  listener_.reset();
  EXPECT_EQ(ConnectError(address).message, "cannot connect to " + address + ": Connection refused");
  for (const char* bad : {"", "localhost", ":1", "localhost:", "localhost:65536", "localhost:-1",
                          "localhost:1x", "::1:80", "[::1]", "local host:1"}) {
    EXPECT_EQ(network_->Listen(bad, Keep()).error().code, Code::kInvalid) << bad;
    EXPECT_TRUE(ConnectError(bad).message.starts_with("bad address")) << bad;
  }
}

TEST_P(Sockets, NamesAreLookedUp) {
  listener_ = network_->Listen("localhost:0", Keep()).value();
  ASSERT_TRUE(listener_->address().starts_with("localhost:"));
  network_->Connect(listener_->address()).reset();  // Gone before the answer that it shares.
  auto [client, server] = Pair();
  client.stream->Output() += "hello";
  EXPECT_TRUE(Until([&] { return server.input == "hello"; }));
}

TEST_P(Sockets, Ipv6Works) {
  auto listener = network_->Listen("[::1]:0", Keep());
  if (!listener) {
    GTEST_SKIP() << listener.error().message;
  }
  listener_ = *std::move(listener);
  EXPECT_TRUE(Pair().second.stream->peer().starts_with("[::1]:"));
}

TEST_P(Sockets, ListenerOutlastsAShortageOfDescriptors) {
  Pair();  // A sanitizer needs a descriptor the first time that it checks a type.
  const int peer = Dial();
  {
    const OpenFileLimit none(0);
    const uint64_t calls = loop_->system_calls();
    const Instant start = loop_->Now();
    RunFor(*loop_, 60ms);
    EXPECT_EQ(servers_.size(), 1);
    EXPECT_LT(loop_->system_calls() - calls, 20 + (loop_->Now() - start) / 5ms) << "it spins";
  }
  EXPECT_TRUE(Until([&] { return servers_.size() == 2; }));
  close(peer);
}

TEST_P(Sockets, ThousandsOfConnectionsSpeakAtOnceAndThenHoldLittleMemory) {
  const OpenFileLimit limit(10'100);
  const size_t pairs = (limit.granted() - 100) / 2;
  const ptrdiff_t heap_before = HeapBytesInUse();
  while (clients_.size() < pairs) {
    Pair();
  }
  size_t received = 0;
  for (StreamEnd& server : servers_) {
    server.after_input = [&] { received += std::string(std::move(server.input)).size(); };
  }
  for (StreamEnd& client : clients_) {
    client.stream->Output().append(8 * kKiB, 'x');
  }
  ASSERT_TRUE(Until([&] { return received == pairs * 8 * kKiB; }));
  const size_t spare_strings = 9 * kMiB;
  EXPECT_LT(HeapBytesInUse() - heap_before, spare_strings + 2 * pairs * 1536);
}

TEST_P(Sockets, LoopMayMoveBetweenThreadsThatExit) {
  Open({.one_thread = false});
  std::thread([&] { Pair(); }).join();
  for (size_t round = 1; round <= 20; ++round) {
    std::thread([&] {
      clients_.front().stream->Output() += "x";
      EXPECT_TRUE(Until([&] { return servers_.front().input.size() == round; }));
    }).join();
  }
  Pair();
}

INSTANTIATE_TEST_SUITE_P(, Sockets, testing::Bool(), [](const auto& mode) {
  return std::string(mode.param ? "BufferRing" : "Polling");
});

}  // namespace
}  // namespace spinnaker
