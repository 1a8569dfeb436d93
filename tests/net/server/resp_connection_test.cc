#include <fmt/core.h>
#include <gtest/gtest.h>

#include <algorithm>
#include <deque>

#include "net/protocol/routing.h"
#include "net/server/client_server.h"
#include "tests/sim/world/sim_network.h"

namespace spinnaker {
namespace {

using namespace std::chrono_literals;

struct RedisPeer final : Stream::Handler {
  size_t OnInput(std::string_view bytes) override {
    input += bytes;
    return bytes.size();
  }
  void OnClosed(const Error& /*reason*/) override { closed = true; }

  void Send(std::string_view bytes, int times = 1) const {
    for (int i = 0; i < times; ++i) {
      stream->Output() += bytes;
    }
  }

  std::unique_ptr<Stream> stream;
  std::string input;
  bool closed = false;
};

// A node with one range, whose answers the test holds back and chooses.
class RespConnectionTest : public testing::Test, public Service {
 protected:
  static constexpr ClientLimits kRespLimits{
      .connections = 20, .connection_bytes = 256 * kKiB, .total_bytes = 1 * kMiB};

  void Handle(const Request& request, const Caller& caller) override {
    if (std::holds_alternative<RoutesRequest>(request)) {
      const NodeId self{1};
      std::string text;
      Encoder out(text);
      RoutingTable{.cluster = {1, 2},
                   .version = 1,
                   .nodes = {{.id = self, .name = "n1", .address = server->address()}},
                   .ranges = {{.id = RangeId{1}, .cohort = {self}, .leader = self}}}
          .EncodeTo(out);
      caller.Answer({.text = text});
      return;
    }
    const bool writes = std::holds_alternative<WriteRequest>(request);
    asked += writes ? 'w' : 'r';
    callers.push_back(caller);
    if (!holding) {
      writes ? caller.Answer({.sequence = 1, .text = "+OK\r\n"})
             : AnswerRead(callers.size() - 1, value);
    }
  }

  void AnswerRead(size_t which, std::string_view with, Sequence sequence = 1) {
    const std::string bulk = fmt::format("${}\r\n{}\r\n", with.size(), with);
    callers.at(which).Answer({.sequence = sequence, .text = bulk});
  }

  RedisPeer& Connect() {
    RedisPeer& peer = peers.emplace_back();
    peer.stream = network->Connect(server->address());
    peer.stream->SetHandler(peer);
    return peer;
  }

  void ExpectSmallCommandIsServed() {
    const RedisPeer& peer = Connect();
    peer.Send("SET k v\r\n");
    world.RunFor(10ms);
    EXPECT_EQ(peer.input, "+OK\r\n");
  }

  sim::Scheduler world;
  sim::SimNetwork wires{world};
  sim::SimLoop loop{world};
  std::unique_ptr<Network> network = wires.Attach(loop);
  std::unique_ptr<ClientServer> server =
      ClientServer::Listen(loop, *network, "127.0.0.1:7400", {1, 2}, *this, kRespLimits).value();
  std::deque<RedisPeer> peers;
  std::string value = "v";
  bool holding = false;
  std::string asked;
  std::vector<Caller> callers;
};

TEST_F(RespConnectionTest, RunsAreInFlightTogetherAndWaitForEachOther) {
  holding = true;
  const RedisPeer& peer = Connect();
  peer.Send("INCR k\nINCR k\nPING\nGET a\nGET b\nSET k v\n");
  world.RunFor(10ms);
  EXPECT_EQ(asked, "ww");
  callers.at(1).Answer({.sequence = 2, .text = ":2\r\n"});
  world.RunFor(10ms);
  EXPECT_EQ(peer.input, "");
  callers.at(0).Answer({.sequence = 1, .text = ":1\r\n"});
  world.RunFor(10ms);
  EXPECT_EQ(asked, "wwrr");
  AnswerRead(3, "b");
  AnswerRead(2, "a");
  world.RunFor(10ms);
  EXPECT_EQ(asked, "wwrrw");
  EXPECT_EQ(peer.input, ":1\r\n:2\r\n+PONG\r\n$1\r\na\r\n$1\r\nb\r\n");
}

TEST_F(RespConnectionTest, OwnShardIsReachedWithoutASocket) {
  ExpectSmallCommandIsServed();
  EXPECT_EQ(wires.open_streams(), 2);
}

TEST_F(RespConnectionTest, ReadThatSawLessThanAnEarlierOneOfItsRowIsRepeated) {
  holding = true;
  const RedisPeer& peer = Connect();
  peer.Send("GET k\n", 2);
  world.RunFor(10ms);
  AnswerRead(1, "old", 5);
  AnswerRead(0, "new", 6);
  world.RunFor(10ms);
  AnswerRead(2, "new", 6);
  world.RunFor(10ms);
  EXPECT_EQ(peer.input, "$3\r\nnew\r\n$3\r\nnew\r\n");
}

TEST_F(RespConnectionTest, ReadsOfManyKeysAreComparedRowByRow) {
  holding = true;
  const RedisPeer& peer = Connect();
  peer.Send("MGET a b\nGET a\nMGET a b\n");
  world.RunFor(10ms);
  // Row b lies in a range with far higher sequences. Only the last read of it is stale.
  for (size_t which = 0; const Sequence sequence : {5, 900, 5, 5, 899}) {
    AnswerRead(which++, "x", sequence);
  }
  world.RunFor(10ms);
  EXPECT_EQ(peer.input, "*2\r\n$1\r\nx\r\n$1\r\nx\r\n$1\r\nx\r\n");
  EXPECT_EQ(asked.size(), 7);
}

TEST_F(RespConnectionTest, SlowReaderLosesNoValueThatAWriteReturns) {
  holding = true;
  const RedisPeer& peer = Connect();
  auto answer = [&, next = size_t{0}](size_t count, std::string_view with) mutable {
    for (; count > 0 && world.RunUntil([&] { return callers.size() > next; }, 1s); --count) {
      AnswerRead(next++, with);
    }
    return count;
  };
  peer.Send("GETDEL k\n", 300);
  ASSERT_EQ(answer(200, "v"), 0);  // Now it expects small replies.
  peer.stream->PauseInput(true);
  value.assign(kMiB, 'v');
  const size_t left = answer(100, value);
  peer.stream->PauseInput(false);
  ASSERT_EQ(answer(left, "v"), 0);
  world.RunFor(1s);
  EXPECT_EQ(std::ranges::count(peer.input, '$'), 300);
}

TEST_F(RespConnectionTest, WriteDoesNotOvertakeALongDelete) {
  holding = true;
  const RedisPeer& peer = Connect();
  peer.Send("DEL");
  peer.Send(" k", 600);
  peer.Send("\nSET k v\n");
  for (size_t answered = 0; answered < 601; ++answered) {
    ASSERT_TRUE(world.RunUntil([&] { return callers.size() > answered; }, 1s));
    // Only the last request is refused, and that must be the SET.
    callers[answered].Answer({.text = answered < 600 ? ":1\r\n" : "$-1\r\n"});
  }
  world.RunFor(10ms);
  EXPECT_EQ(peer.input, ":600\r\n$-1\r\n");
}

TEST_F(RespConnectionTest, ErrorsTellNotAppliedFromPerhapsApplied) {
  holding = true;
  const RedisPeer& peer = Connect();
  peer.Send("SET a v\nDEL b c\nSET d v\n");
  world.RunFor(10ms);
  callers.at(0).Answer({.outcome = Outcome::kRefused, .text = "full"});
  callers.at(1).Answer({.text = ":1\r\n"});
  callers.at(2).Answer({.outcome = Outcome::kRefused, .text = "full"});
  world.RunFor(kRespLimits.resp_timeout + 1s);
  EXPECT_TRUE(peer.input.starts_with("-UNAVAILABLE the write was not applied"));
  EXPECT_NE(peer.input.find("\n-UNKNOWN the command was applied to some"), std::string::npos);
  EXPECT_NE(peer.input.find("\n-UNKNOWN the write may or may not"), std::string::npos);
}

TEST_F(RespConnectionTest, ClientThatDoesNotReadIsBoundedAndLosesNothing) {
  value.assign(100 * kKiB, 'v');
  const RedisPeer& peer = Connect();
  peer.stream->PauseInput(true);
  peer.Send("GET k\n", 200);
  world.RunFor(1min);
  EXPECT_LT(server->held_bytes(), 3 * kRespLimits.connection_bytes);
  ExpectSmallCommandIsServed();
  peer.stream->PauseInput(false);
  world.RunFor(10s);
  EXPECT_EQ(peer.input.size(), 200 * fmt::format("${}\r\n{}\r\n", value.size(), value).size());
  EXPECT_EQ(server->held_bytes(), 0);
}

TEST_F(RespConnectionTest, ManyThatNeverReadShareOneBoundAndAreCutOff) {
  value.assign(100 * kKiB, 'v');
  for (int i = 0; i < 15; ++i) {
    const RedisPeer& peer = Connect();
    peer.stream->PauseInput(true);
    peer.Send(i % 2 == 0 ? "GET k\n" : "MGET k k\n", 100);
  }
  world.RunFor(1s);
  EXPECT_GE(server->held_bytes(), kRespLimits.total_bytes);
  EXPECT_LT(server->held_bytes(), kRespLimits.total_bytes + 2 * kRespLimits.connection_bytes);
  ExpectSmallCommandIsServed();
  world.RunFor(1min);
  EXPECT_LT(server->held_bytes(), kRespLimits.total_bytes);
}

TEST_F(RespConnectionTest, AnswersAsLargeAsAllMemoryAreNotAskedForWithoutEnd) {
  value.assign(kRespLimits.total_bytes, 'v');
  for (int i = 0; i < 4; ++i) {
    Connect().Send("GET k\n");
  }
  world.RunFor(2s);
  for (const RedisPeer& peer : peers) {
    EXPECT_GT(peer.input.size(), value.size());
  }
  EXPECT_LT(asked.size(), 50);
}

TEST_F(RespConnectionTest, LargeCommandsThatDoNotFitTogetherAllFinish) {
  const std::string pair = "$1\r\nf\r\n$100000\r\n" + std::string(100000, 'v') + "\r\n";
  for (int i = 0; i < 8; ++i) {
    const RedisPeer& peer = Connect();
    peer.Send("*22\r\n$5\r\nHMSET\r\n$1\r\nk\r\n");
    peer.Send(pair, 10);
  }
  size_t most = 0;
  EXPECT_TRUE(world.RunUntil([&] {
    most = std::max(most, server->held_bytes());
    return std::ranges::count(peers, "+OK\r\n", &RedisPeer::input) == 8;
  }));
  EXPECT_LT(most, 4 * kRespLimits.total_bytes);
}

TEST_F(RespConnectionTest, ByteASecondIsServedUnlessItHoldsWhatOthersNeed) {
  const RedisPeer& slow = Connect();
  const RedisPeer& greedy = Connect();
  greedy.Send("*2\r\n$4\r\nECHO\r\n$8000000\r\n");
  for (const char byte : std::string_view("*1\r\n$4\r\nPING\r\n")) {
    slow.Send({&byte, 1});
    greedy.Send("x");
    ExpectSmallCommandIsServed();
    world.RunFor(1s);
  }
  EXPECT_EQ(slow.input, "+PONG\r\n");
  EXPECT_TRUE(greedy.closed);
}

TEST_F(RespConnectionTest, SilentConnectionIsKeptAndOnePastTheLimitIsToldSo) {
  for (size_t i = 0; i < kRespLimits.connections; ++i) {
    Connect();
  }
  world.RunFor(1min);
  const RedisPeer& late = Connect();
  late.Send("PING\n");
  peers.front().Send("PING\n");
  world.RunFor(1s);
  EXPECT_TRUE(late.input.starts_with("-ERR max number of clients reached") && late.closed);
  EXPECT_EQ(peers.front().input, "+PONG\r\n");
}

TEST_F(RespConnectionTest, AnswersMayOutliveTheConnectionAndTheServer) {
  holding = true;
  Connect().Send("GET a\nGET b\n");
  Connect().Send("SET k v\n");
  world.RunFor(10ms);
  peers.clear();
  world.RunFor(10ms);
  for (size_t i = 0; i < asked.size(); ++i) {
    if (asked[i] == 'r') {
      AnswerRead(i, std::string(kKiB, 'v'));
    }
  }
  world.RunFor(10ms);
  EXPECT_EQ(server->connections(), 2);  // The writer, and the stream to itself.
  server.reset();
  callers.at(asked.find('w')).Answer({});
  world.RunFor(10ms);
  EXPECT_EQ(wires.open_streams(), 0);
}

}  // namespace
}  // namespace spinnaker
