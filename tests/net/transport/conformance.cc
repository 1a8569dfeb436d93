#include <thread>

#include "tests/engine/io/heap_usage.h"
#include "tests/net/transport/rig.h"
#include "tools/common/child_process.h"

namespace spinnaker {

ChannelEnd& Conformance::Accepted() {
  SPIN_CHECK(Until([this] { return !station_.accepted.empty(); }));
  return station_.accepted.front();
}

namespace {

// Frames of these sizes, each different, sent as a head and a body.
std::vector<std::string> SendPatterns(Channel& channel, const std::vector<size_t>& sizes) {
  std::vector<std::string> frames;
  for (const size_t size : sizes) {
    const std::string_view frame = frames.emplace_back(PatternedBytes(size, frames.size()));
    const size_t cut = std::min(size, frames.size() % 20);
    channel.Send(frame.substr(0, cut), frame.substr(cut));
  }
  return frames;
}

std::vector<size_t> MixedSizes(size_t count, size_t largest) {
  std::vector<size_t> sizes;
  sizes.reserve(count);
  for (size_t i = 0; i < count; ++i) {
    sizes.push_back(i * 7919 % (i % 4 == 0 ? largest : 300));
  }
  return sizes;
}

// Until all `expected` frames are there, or it is clear that they will not come.
bool Settled(const ChannelEnd& end, const std::vector<std::string>& expected) {
  return end.closed || end.frames.size() >= expected.size();
}

testing::AssertionResult Received(const ChannelEnd& end, const std::vector<std::string>& expected) {
  if (end.closed) {
    return testing::AssertionFailure() << end.closed->message;
  }
  if (end.frames != expected) {
    return testing::AssertionFailure()
           << end.frames.size() << " frames differ from the " << expected.size() << " sent";
  }
  return testing::AssertionSuccess();
}

TEST_P(Conformance, FramesArriveInOrderFromBeforeTheConnectionOn) {
  ChannelEnd client(Dial());
  std::vector<std::string> sent;
  for (int turn = 0; turn < 100; ++turn) {
    for (int i = 0; i < turn % 7 + 1; ++i) {
      client.channel->Send("frame ", std::to_string(sent.size()));
      sent.push_back("frame " + std::to_string(sent.size()));
    }
    RunFor(*loop_, Duration::zero());
  }
  ChannelEnd& server = Accepted();
  ASSERT_TRUE(Until([&] { return Settled(server, sent); }));
  EXPECT_TRUE(Received(server, sent));
  const std::string_view kind = GetParam().kind == TransportKind::kTcp ? "tcp" : "rdma";
  EXPECT_EQ(client.channel->kind(), kind);
  EXPECT_EQ(server.channel->kind(), kind);
  EXPECT_EQ(client.channel->peer(), station_.listener->address());
}

TEST_P(Conformance, EverySizeFromEmptyToTheLimitArrives) {
  ChannelEnd client(Dial());
  ChannelEnd& server = Accepted();
  // Around the powers of two, with and without a header, lie the edges of all buffers.
  for (size_t power = 16; power <= 128 * kKiB; power *= 2) {
    for (const size_t size : {power - 9, power - 8, power - 7, power - 1, power, power + 1}) {
      const auto sent = SendPatterns(*client.channel, {size, 0});
      ASSERT_TRUE(Until([&] { return Settled(server, sent); }));
      ASSERT_TRUE(Received(server, sent)) << size;
      server.frames.clear();
    }
  }
  const auto sent = SendPatterns(*client.channel, {0, 1, kMaxFrameBytes, 1});
  ASSERT_TRUE(Until([&] { return Settled(server, sent); }));
  EXPECT_TRUE(Received(server, sent));
}

TEST_P(Conformance, SlowReceiverHoldsTheSenderBackAndLosesNothing) {
  const auto slow_loop = NewRealLoop();
  const auto slow_network = MakePeerNetwork(*slow_loop, Certificates());
  Station slow(Make(*slow_loop, *slow_network), GetParam().host + ":0");
  ChannelEnd client(dialler_->Connect(slow.listener->address()));
  const auto both_until = [&](const std::function<bool()>& done) {
    return EventuallyPolled(*loop_, [&] {
      RunFor(*slow_loop, Duration::zero());
      return done();
    });
  };
  client.channel->Send("hello", "");
  ASSERT_TRUE(
      both_until([&] { return !slow.accepted.empty() && !slow.accepted[0].frames.empty(); }));
  ChannelEnd& server = slow.accepted[0];
  server.frames.clear();

  // The receiver's loop stands still until the sender can get rid of no more.
  std::vector<std::string> sent;
  while (client.channel->unsent_bytes() < kMiB && sent.size() < 1000) {
    client.channel->Send("", sent.emplace_back(PatternedBytes(250'000, sent.size())));
    RunFor(*loop_, std::chrono::milliseconds(2));
  }
  RunFor(*loop_, std::chrono::milliseconds(100));
  ASSERT_LT(sent.size(), 1000);
  server.after_frame = [] { std::this_thread::sleep_for(std::chrono::milliseconds(1)); };
  ASSERT_TRUE(
      both_until([&] { return Settled(server, sent) && client.channel->unsent_bytes() == 0; }));
  EXPECT_TRUE(Received(server, sent));
}

TEST_P(Conformance, FloodBothWaysDoesNotDeadlock) {
  ChannelEnd client(Dial());
  ChannelEnd& server = Accepted();
  const auto up = SendPatterns(*client.channel, MixedSizes(600, 70'000));
  const auto down = SendPatterns(*server.channel, MixedSizes(6000, 6000));
  ASSERT_TRUE(Until([&] { return Settled(server, up) && Settled(client, down); }));
  EXPECT_TRUE(Received(server, up));
  EXPECT_TRUE(Received(client, down));
}

TEST_P(Conformance, PeerKilledInMidFrameClosesTheChannelAndDeliversNoPart) {
  const std::string output = testing::TempDir() + "dying-peer-" + std::to_string(getpid());
  const auto program =
      std::filesystem::read_symlink("/proc/self/exe").replace_filename("dying_peer");
  const auto peer =
      ChildProcess::Start(
          {program, GetParam().kind == TransportKind::kTcp ? "tcp" : "rdma",
           station_.listener->address(), GetParam().secret ? "secret" : "open", Certificates()},
          output)
          .value();
  ChannelEnd& server = Accepted();
  server.channel->Send("go", "");
  ASSERT_TRUE(Until([&] { return server.channel->unsent_bytes() == 0; }));
  // Nothing is read meanwhile, so the frame cannot get through.
  ASSERT_TRUE(peer->Wait(std::chrono::seconds(90)));
  EXPECT_EQ(peer->RecentOutput().substr(0, 18), "dying in mid-frame");
  std::filesystem::remove(output);
  ASSERT_TRUE(Until([&] { return server.closed.has_value(); }));
  EXPECT_TRUE(server.frames.empty());
  server.channel->Send("into the void", "");
  EXPECT_EQ(server.channel->unsent_bytes(), 0);
}

TEST_P(Conformance, ChannelMayBeDestroyedByItsHandlerWithFramesWaiting) {
  ChannelEnd client(Dial());
  ChannelEnd& server = Accepted();
  server.after_frame = [&] { server.channel.reset(); };
  SendPatterns(*client.channel, MixedSizes(400, 70'000));
  ASSERT_TRUE(Until([&] { return client.closed.has_value(); }));
  EXPECT_EQ(server.frames.size(), 1);
  EXPECT_FALSE(server.closed);
}

TEST_P(Conformance, FailureToConnectIsReportedOnceThereIsAHandler) {
  const std::string vacant = station_.listener->address();
  station_.listener.reset();
  for (const std::string& address : {vacant, std::string("no port")}) {
    auto channel = dialler_->Connect(address);
    channel->Send("lost", "");
    RunFor(*loop_, std::chrono::milliseconds(20));
    const ChannelEnd end(std::move(channel));
    ASSERT_TRUE(Until([&] { return end.closed.has_value(); }));
    EXPECT_NE(end.closed->message.find(address), std::string::npos) << end.closed->message;
  }
}

TEST_P(Conformance, FramePastTheLimitClosesTheChannel) {
  ChannelEnd client(Dial());
  ChannelEnd& server = Accepted();
  server.channel->LimitFrames(100);
  SendPatterns(*client.channel, {100, 101});
  ASSERT_TRUE(Until([&] { return server.closed.has_value(); }));
  EXPECT_EQ(server.frames.size(), 1);
  EXPECT_NE(server.closed->message.find("the limit is 100"), std::string::npos);
}

TEST_P(Conformance, NoFramePassesUnlessBothEndsKnowTheSecret) {
  using Keys = std::vector<std::string>;
  const auto knowing = [&](const Keys& keys) {
    auto bare = MakeBare(*loop_, *network_);
    return keys.empty() ? std::move(bare) : WithSecrets(std::move(bare), keys);
  };
  // Why an end that has a secret closed the channel, or "" if a frame passed each way.
  const auto refusal = [&](const Keys& dialler_keys, const Keys& acceptor_keys, size_t bytes = 1) {
    Station station(knowing(acceptor_keys), GetParam().host + ":0");
    const auto dialler = knowing(dialler_keys);
    const ChannelEnd client(dialler->Connect(station.listener->address()));
    client.channel->Send(std::string(bytes, 'q'), "");
    SPIN_CHECK(Until([&] { return !station.accepted.empty(); }));
    const ChannelEnd& server = station.accepted.front();
    server.channel->Send("a", "");
    const auto passed = [&] { return !client.frames.empty() && !server.frames.empty(); };
    SPIN_CHECK(Until([&] { return server.closed || passed(); }));
    if (!server.closed) {
      return std::string();
    }
    SPIN_CHECK(Until([&] { return client.closed.has_value(); }));
    EXPECT_TRUE(client.frames.empty());
    return server.closed->message + " / " + client.closed->message;
  };
  EXPECT_EQ(refusal({"old"}, {"old"}, kMiB), "");
  EXPECT_EQ(refusal({"old", "new"}, {"new", "old"}), "");
  EXPECT_TRUE(refusal({"other"}, {"old"}).starts_with("it has another cluster secret"));
  EXPECT_TRUE(refusal({}, {"old"}).starts_with("it shows no cluster secret"));
  EXPECT_NE(refusal({}, {"old"}, 8 * kKiB).find("the limit is 4096"), std::string::npos);
  EXPECT_NE(refusal({"old"}, {}).find("/ it shows no cluster secret"), std::string::npos);
  // This acceptor lets the dialler in, and then fails to prove itself.
  EXPECT_NE(refusal({"old"}, {"other", "old"}).find("/ it has another"), std::string::npos);
}

TEST_P(Conformance, PortInUseIsRefusedByName) {
  const auto second = dialler_->Listen(station_.listener->address(), nullptr);
  ASSERT_FALSE(second);
  EXPECT_NE(second.error().message.find("already in use"), std::string::npos)
      << second.error().message;
}

TEST_P(Conformance, ReconnectingGrowsNothing) {
  const auto reconnect = [&](int round) {
    Dial().reset();  // Given up at once.
    ChannelEnd client(Dial());
    client.channel->Send("ping", "");
    ChannelEnd& server = Accepted();
    server.channel->Send("pong", "");
    ASSERT_TRUE(Until([&] { return !server.frames.empty() && !client.frames.empty(); }));
    (round % 2 == 0 ? client : server).channel.reset();
    ASSERT_TRUE(Until([&] { return client.closed || server.closed; }));
    station_.accepted.clear();
  };
  const auto usage_after = [&](int rounds) {
    for (int round = 0; round < rounds && !HasFatalFailure(); ++round) {
      reconnect(round);
    }
    RunFor(*loop_, std::chrono::milliseconds(20));
    return std::pair(CountOpenDescriptors(), HeapBytesInUse());
  };
  const auto [descriptors_before, heap_before] = usage_after(20);
  const auto [descriptors, heap] = usage_after(GetParam().reconnects);
  EXPECT_EQ(descriptors, descriptors_before);
  // Less than the smallest object for each round, beside what the allocator's caches hold. TLS
  // handshakes fill those of two background threads too.
  const int cached_bytes = GetParam().tls ? 500'000 : 16'000;
  EXPECT_LT(heap - heap_before, cached_bytes + 16 * GetParam().reconnects);
}

}  // namespace
}  // namespace spinnaker
