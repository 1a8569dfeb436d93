#include "net/server/client_server.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <deque>

#include "net/protocol/framing.h"
#include "tests/sim/world/sim_network.h"

namespace spinnaker {
namespace {

using namespace std::chrono_literals;

// Speaks the protocol by hand, and may break it.
struct RawClient final : Stream::Handler {
  struct Answer {
    uint64_t tag;
    Outcome outcome;
    std::string text;
  };

  size_t OnInput(std::string_view bytes) override {
    input += bytes;
    return bytes.size();
  }
  void OnClosed(const Error& /*reason*/) override { closed = true; }

  void Get(uint64_t tag, size_t column_bytes = 1, size_t columns = 1) const {
    const std::string column(column_bytes, 'c');
    const std::string row = RowKey("t", "k");
    std::string& out = stream->Output();
    AppendFrame(out, tag, [&] {
      EncodeRequest(GetRequest{{}, row, std::vector<std::string_view>(columns, column)}, out);
    });
  }

  void Announce(uint64_t tag, size_t body_bytes) const {
    Encoder(stream->Output()).Fixed(static_cast<uint32_t>(body_bytes)).Fixed(tag);
  }

  [[nodiscard]] std::vector<Answer> answers() const {
    NodeHello hello;
    std::string_view rest = input;
    rest.remove_prefix(DecodeHello(rest, hello).value());
    std::vector<Answer> all;
    while (const auto header = PeekFrameHeader(rest)) {
      const std::string_view body = rest.substr(kFrameHeaderBytes, header->body_bytes);
      if (Reply reply; DecodeReply(body, reply)) {
        all.push_back({header->tag, reply.outcome, std::string(reply.text)});
      }
      rest.remove_prefix(kFrameHeaderBytes + body.size());
    }
    return all;
  }

  std::unique_ptr<Stream> stream;
  std::string input;
  bool closed = false;
};

class ClientServerTest : public testing::Test, public Service {
 protected:
  static constexpr ClientLimits kLimits{
      .connections = 20, .connection_bytes = 256 * kKiB, .total_bytes = 1 * kMiB};

  void Handle(const Request& /*request*/, const Caller& caller) override {
    ++handled;
    holding ? held.push_back(caller) : Serve(caller);
  }

  void Serve(const Caller& caller) const { caller.Answer({.cells = {{"row", "c", value, 1}}}); }

  RawClient& Connect(bool greet = true) {
    RawClient& client = clients.emplace_back();
    client.stream = network->Connect(server->address());
    client.stream->SetHandler(client);
    if (greet) {
      EncodeHello(ClientHello{}, client.stream->Output());
    }
    return client;
  }

  void ExpectSmallRequestIsServed() {
    const std::string before = std::exchange(value, "v");
    const RawClient& client = Connect();
    client.Get(1);
    world.RunFor(10ms);
    ASSERT_EQ(client.answers().size(), 1);
    EXPECT_EQ(client.answers()[0].outcome, Outcome::kOk);
    value = before;
  }

  sim::Scheduler world;
  sim::SimNetwork wires{world};
  sim::SimLoop loop{world};
  std::unique_ptr<Network> network = wires.Attach(loop);
  std::unique_ptr<ClientServer> server =
      ClientServer::Listen(loop, *network, "127.0.0.1:7400", {1, 2}, *this, kLimits).value();
  std::deque<RawClient> clients;
  std::string value = "v";
  bool holding = false;
  std::vector<Caller> held;
  size_t handled = 0;
};

TEST_F(ClientServerTest, OversizedRequestIsRefusedByItsHeaderAndSkipped) {
  const RawClient& client = Connect();
  client.Announce(5, kMaxRequestBytes + 1);
  world.RunFor(10ms);
  EXPECT_EQ(client.answers().at(0).tag, 5);
  EXPECT_EQ(client.answers()[0].text, "the request is 16777217 bytes, past the limit of 16MiB");
  EXPECT_EQ(server->held_bytes(), 0);
  client.stream->Output().append(kMaxRequestBytes + 1, 'x');
  client.Get(6);
  world.RunFor(1s);
  EXPECT_EQ(client.answers().at(1).outcome, Outcome::kOk);
}

TEST_F(ClientServerTest, GarbageFrameGetsAMessageAndTheNextIsServed) {
  const RawClient& client = Connect();
  client.Announce(1, 7);
  client.stream->Output() += "garbage";
  client.Get(2);
  world.RunFor(10ms);
  EXPECT_EQ(client.answers().at(0).text, "malformed request: kind 103 is unknown");
  EXPECT_EQ(client.answers().at(1).outcome, Outcome::kOk);
}

TEST_F(ClientServerTest, ClientsOfOtherProtocolsAreToldWhyAndThenClosed) {
  const RawClient& newer = Connect(false);
  const RawClient& mute = Connect(false);
  mute.stream->Output() = kClientMagic;
  EncodeHello(ClientHello{{7, 8}}, newer.stream->Output());
  world.RunFor(kLimits.greeting + 1s);
  EXPECT_NE(newer.input.find("versions 7 to 8"), std::string::npos);
  EXPECT_TRUE(newer.closed && mute.closed);
  EXPECT_EQ(server->connections(), 0);
}

TEST_F(ClientServerTest, ClientPastTheConnectionLimitIsToldSo) {
  for (size_t i = 0; i < kLimits.connections; ++i) {
    Connect();
  }
  world.RunFor(1min);
  const RawClient& late = Connect();
  world.RunFor(10ms);
  EXPECT_NE(late.input.find("limit of 20 client connections"), std::string::npos);
  EXPECT_FALSE(clients.front().closed);
}

TEST_F(ClientServerTest, EndlessPipelineIsPausedUntilItIsAnswered) {
  holding = true;
  const RawClient& client = Connect();
  for (uint64_t tag = 1; tag <= 3000; ++tag) {
    client.Get(tag);
  }
  world.RunFor(1s);
  EXPECT_LT(handled, 600);
  holding = false;
  std::ranges::for_each(held, [this](const Caller& caller) { Serve(caller); });
  world.RunFor(1s);
  EXPECT_EQ(client.answers().size(), 3000);
  EXPECT_EQ(server->held_bytes(), 0);
}

TEST_F(ClientServerTest, LateRepliesToAClientThatNeverReadsAreBounded) {
  holding = true;
  value.assign(100 * kKiB, 'v');
  const RawClient& client = Connect();
  client.stream->PauseInput(true);
  for (uint64_t tag = 1; tag <= 200; ++tag) {
    client.Get(tag);
  }
  world.RunFor(10ms);
  std::ranges::for_each(held, [this](const Caller& caller) { Serve(caller); });
  EXPECT_LT(server->held_bytes(), 3 * kLimits.connection_bytes);
  client.stream->PauseInput(false);
  world.RunFor(1s);
  ASSERT_EQ(client.answers().size(), 200);
  EXPECT_EQ(client.answers().front().outcome, Outcome::kOk);
  EXPECT_EQ(client.answers().back().outcome, Outcome::kRetry);
}

TEST_F(ClientServerTest, ManyThatNeverReadShareOneBoundAndAreCutOff) {
  value.assign(100 * kKiB, 'v');
  for (int i = 0; i < 15; ++i) {
    const RawClient& client = Connect();
    client.stream->PauseInput(true);
    for (uint64_t tag = 1; tag <= 100; ++tag) {
      client.Get(tag);
    }
  }
  world.RunFor(1s);
  EXPECT_GE(server->held_bytes(), kLimits.total_bytes);
  EXPECT_LT(server->held_bytes(), kLimits.total_bytes + 2 * kLimits.connection_bytes);
  ExpectSmallRequestIsServed();
  world.RunFor(1min);
  EXPECT_LT(server->held_bytes(), kLimits.total_bytes);
}

TEST_F(ClientServerTest, StalledUploadDelaysNoSmallRequestAndALargeOneBriefly) {
  const RawClient& stalled = Connect();
  stalled.Announce(1, kMaxRequestBytes);
  world.RunFor(10ms);
  ExpectSmallRequestIsServed();
  const RawClient& large = Connect();
  large.Get(1, 50 * kKiB, 10);
  world.RunFor(kLimits.stall + 1s);
  EXPECT_TRUE(stalled.closed);
  EXPECT_EQ(large.answers().size(), 1);
}

TEST_F(ClientServerTest, AnswersMayOutliveTheConnectionAndTheServer) {
  holding = true;
  Connect().Get(1);
  Connect().Get(1);
  world.RunFor(10ms);
  clients.clear();
  world.RunFor(10ms);
  Serve(held.at(0));
  EXPECT_EQ(server->connections(), 1);
  server.reset();
  Serve(held.at(1));
  EXPECT_EQ(wires.open_streams(), 0);
}

}  // namespace
}  // namespace spinnaker
