// Needs an RDMA device with the address $RDMA_ADDRESS. tests/rdma/run provides one.
#include <cstdlib>
#include <fstream>

#include "net/transport/auto_transport.h"
#include "net/transport/tcp_transport.h"
#include "tests/net/transport/rig.h"
#include "tools/common/child_process.h"

namespace spinnaker {
namespace {

using namespace std::chrono_literals;

std::string Setting(const char* name) {
  const char* value = std::getenv(name);  // NOLINT(concurrency-mt-unsafe): nothing sets any.
  return value == nullptr ? "" : value;
}

bool InGuest() { return !Setting("RDMA_GUEST").empty(); }

std::vector<TransportCase> VerbsCases() {
  const TransportCase plain{.name = "Rdma",
                            .kind = TransportKind::kRdma,
                            .host = Setting("RDMA_ADDRESS"),
                            .reconnects = InGuest() ? 100 : 1000};
  // Always short of credits.
  TransportCase tight = plain;
  tight.name = "RdmaWithSecretFewBuffersBusyPolling";
  tight.verbs.buffers = 4;
  tight.verbs.busy_poll = 200us;
  tight.reconnects = 10;
  tight.secret = true;
  TransportCase automatic = plain;
  automatic.name = "Auto";
  automatic.kind = TransportKind::kAuto;
  automatic.reconnects /= 4;
  return {plain, tight, automatic};
}

}  // namespace

INSTANTIATE_TEST_SUITE_P(, Conformance, testing::ValuesIn(VerbsCases()),
                         testing::PrintToStringParamName());

namespace {

size_t PinnedKiB() {
  std::ifstream status("/proc/self/status");
  std::string word;
  while (status >> word && word != "VmPin:") {
  }
  size_t pinned = 0;
  status >> pinned;
  return pinned;
}

class Verbs : public testing::Test {
 protected:
  std::unique_ptr<VerbsTransport> Make(const VerbsOptions& options = kPatientVerbs) {
    return MakeVerbsTransport(*loop_, options).value();
  }

  std::unique_ptr<Transport> MakeAuto() {
    return MakeAutoTransport(*loop_, Make(), MakeTcpTransport(*network_), 200ms);
  }

  // Sends a frame each way. Null if the channel closes instead.
  std::unique_ptr<ChannelEnd> Link(Transport& from, Station& to) {
    auto end = std::make_unique<ChannelEnd>(from.Connect(to.listener->address()));
    const std::string token = std::to_string(loop_->Random());
    end->channel->Send(token, "");
    const auto echoed = [&] {
      for (ChannelEnd& far : to.accepted) {
        if (far.frames == std::vector{token}) {
          far.frames.clear();
          far.channel->Send(token, "");
        }
      }
      return end->closed || !end->frames.empty();
    };
    SPIN_CHECK(Until(echoed));
    end->frames.clear();
    return end->closed ? nullptr : std::move(end);
  }

  // Starts a command without waiting: removing a device waits for its users, and we are one.
  static std::unique_ptr<ChildProcess> Shell(const std::string& command) {
    const std::string names = "set -e; set -- $(rdma link); device=${2%/*} interface=$8; ";
    return ChildProcess::Start({"sh", "-c", names + command}, testing::TempDir() + "verbs-shell")
        .value();
  }

  bool Succeeds(ChildProcess& command) {
    return EventuallyPolled(*loop_, [&] { return command.Wait().has_value(); }) &&
           command.Wait() == "exited with status 0";
  }

  bool Until(const std::function<bool()>& done) { return Eventually(*loop_, done); }

  std::unique_ptr<UringLoop> loop_ = NewRealLoop();
  std::unique_ptr<Network> network_ = MakeUringNetwork(*loop_);
  std::string any_port_ = Setting("RDMA_ADDRESS") + ":0";
};

TEST_F(Verbs, NewerReleaseIsTalkedToWhileAVersionIsShared) {
  const auto speaking = [&](VersionSpan versions) {
    VerbsOptions options = kPatientVerbs;
    options.versions = versions;
    return Make(options);
  };
  Station current(Make(), any_port_);
  Station next(speaking({1, 7}), any_port_);
  Station distant(speaking({2, 7}), any_port_);
  EXPECT_TRUE(Link(*current.transport, next));
  EXPECT_TRUE(Link(*next.transport, current));
  EXPECT_TRUE(Link(*next.transport, distant));
  const ChannelEnd refused(current.transport->Connect(distant.listener->address()));
  ASSERT_TRUE(Until([&] { return refused.closed.has_value(); }));
  EXPECT_NE(refused.closed->message.find("versions 2 to 7"), std::string::npos);
}

TEST_F(Verbs, SmallFramesOfATurnShareOneInlineRequestAndAreCopiedOnce) {
  auto receiver = Make();
  const VerbsCounters& received = receiver->counters();
  Station station(std::move(receiver), any_port_);
  const auto sender = Make();
  const auto end = Link(*sender, station);
  const VerbsCounters before = sender->counters();
  for (size_t turn = 1; turn <= 64; ++turn) {
    end->channel->Send("one", "");
    end->channel->Send("two", "");
    ASSERT_TRUE(Until([&] { return station.accepted[0].frames.size() == 2 * turn; }));
    station.accepted[0].channel->Send("ack", "");
    ASSERT_TRUE(Until([&] { return end->frames.size() == turn; }));
  }
  const VerbsCounters& after = sender->counters();
  EXPECT_EQ(after.send_requests - before.send_requests, 64);
  EXPECT_EQ(after.send_doorbells - before.send_doorbells, 64);
  EXPECT_EQ(after.inline_requests - before.inline_requests, 64);
  EXPECT_EQ(after.signalled_requests - before.signalled_requests, 8);
  EXPECT_EQ(after.credit_requests + received.credit_requests, 0);
  EXPECT_EQ(after.send_copied_bytes - before.send_copied_bytes,
            after.bytes_sent - before.bytes_sent);
  EXPECT_EQ(received.receive_copied_bytes, 0);
}

TEST_F(Verbs, FrameOfManyBuffersRingsOneDoorbell) {
  Station station(Make(), any_port_);
  const auto sender = Make();
  const auto end = Link(*sender, station);
  const VerbsCounters before = sender->counters();
  end->channel->Send("", std::string(300 * kKiB, 'x'));
  ASSERT_TRUE(Until([&] { return !station.accepted[0].frames.empty(); }));
  EXPECT_EQ(sender->counters().send_requests - before.send_requests, 10);
  EXPECT_EQ(sender->counters().send_doorbells - before.send_doorbells, 1);
}

TEST_F(Verbs, EndsWithUnlikeBuffersFloodEachOther) {
  Station station(Make({.buffers = 5, .buffer_bytes = 100, .timeout = 30s}), any_port_);
  const auto sender = Make();
  const auto end = Link(*sender, station);
  const std::vector<std::string> frames{PatternedBytes(50'000, 1)};
  end->channel->Send("", frames[0]);
  station.accepted[0].channel->Send(frames[0], "");
  EXPECT_TRUE(Until([&] { return end->frames == frames && station.accepted[0].frames == frames; }));
}

TEST_F(Verbs, BusyPollingTakesNoWakeUps) {
  Station station(Make(), any_port_);
  const auto poller = Make({.busy_poll = 1h, .timeout = 30s});
  const auto end = Link(*poller, station);
  for (size_t count = 1; count <= 20; ++count) {
    station.accepted[0].channel->Send("x", "");
    ASSERT_TRUE(Until([&] { return end->frames.size() == count; }));
  }
  EXPECT_LE(poller->counters().wakeups, 1);
}

TEST_F(Verbs, RediallingRegistersNothingAndTheEndUnpinsAll) {
  const size_t pinned = PinnedKiB();
  {
    Station station(Make(), any_port_);
    const auto sender = Make();
    for (int i = 0; i < 10; ++i) {
      ASSERT_TRUE(Link(*sender, station));
    }
    EXPECT_EQ(sender->counters().registrations, 1);
    EXPECT_GT(PinnedKiB(), pinned);
  }
  EXPECT_EQ(PinnedKiB(), pinned);
}

TEST_F(Verbs, AddressOnNoDeviceIsRefusedWithAdvice) {
  const auto listener = Make()->Listen("127.0.0.1:0", nullptr);
  ASSERT_FALSE(listener);
  EXPECT_NE(listener.error().message.find("RoCE or IPoIB"), std::string::npos);
}

TEST_F(Verbs, AutoMeetsEachPeerOnItsBestTransport) {
  Station both(MakeAuto(), any_port_);
  Station tcp_only(MakeTcpTransport(*network_), any_port_);
  Station verbs_only(Make(), any_port_);
  EXPECT_EQ(Link(*both.transport, tcp_only)->channel->kind(), "tcp");
  EXPECT_EQ(Link(*both.transport, verbs_only)->channel->kind(), "rdma");
  EXPECT_EQ(Link(*tcp_only.transport, both)->channel->kind(), "tcp");
  EXPECT_EQ(Link(*verbs_only.transport, both)->channel->kind(), "rdma");
}

TEST_F(Verbs, QueuePairThatRunsOutOfRetriesFailsAndCanBeRedialled) {
  if (!InGuest()) {
    GTEST_SKIP() << "it drops the device's packets, which is done only in the guest";
  }
  Station station(Make({.timeout = 5s}), any_port_);
  const auto sender = Make({.timeout = 5s});
  const auto end = Link(*sender, station);
  ASSERT_TRUE(end);
  // Soft-RoCE cannot route a packet to an address that is gone.
  ASSERT_TRUE(Succeeds(*Shell("ip address del $RDMA_ADDRESS/32 dev $interface")));
  end->channel->Send("lost", "");
  EXPECT_TRUE(Until([&] { return end->closed.has_value(); }));
  ASSERT_TRUE(Succeeds(*Shell("ip address add $RDMA_ADDRESS/32 dev $interface")));
  ASSERT_TRUE(end->closed);
  EXPECT_EQ(end->closed->code, Code::kIo) << end->closed->message;

  // The other end finds out when it next speaks.
  station.accepted[0].channel->Send("anybody there?", "");
  EXPECT_TRUE(Until([&] { return station.accepted[0].closed.has_value(); }));
  EXPECT_TRUE(Link(*sender, station));
}

TEST_F(Verbs, RemovedDeviceMeansTcpUntilItIsReplaced) {
  if (!InGuest()) {
    GTEST_SKIP() << "it removes the device, which is done only in the guest";
  }
  const size_t pinned = PinnedKiB();
  Station station(MakeAuto(), any_port_);
  const auto dialler = MakeAuto();
  auto end = Link(*dialler, station);
  ASSERT_EQ(end->channel->kind(), "rdma");

  const auto removal = Shell("rdma link delete $device");
  ASSERT_TRUE(Until([&] { return end->closed && station.accepted[0].closed; }));
  end = Link(*dialler, station);
  EXPECT_EQ(end->channel->kind(), "tcp");
  EXPECT_TRUE(EventuallyPolled(*loop_, [&] { return PinnedKiB() == pinned; })) << PinnedKiB();

  // librdmacm closes a dead device only once it meets a live one, and Soft-RoCE waits for that.
  ASSERT_TRUE(Succeeds(*Shell(
      "ip link add spare up type dummy; ip address flush to $RDMA_ADDRESS/32; "
      "ip address add $RDMA_ADDRESS/32 dev spare; rdma link add rxe1 type rxe netdev spare")));
  ASSERT_TRUE(Until([&] { return end->closed.has_value(); }));
  EXPECT_EQ(Link(*dialler, station)->channel->kind(), "rdma");
  EXPECT_TRUE(Succeeds(*removal));
}

}  // namespace
}  // namespace spinnaker
