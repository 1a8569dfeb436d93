#include "coord/membership.h"

#include <gtest/gtest.h>

#include "coord/bootstrap.h"
#include "coord/placement.h"
#include "coord/znodes.h"
#include "tests/sim/world/sim_zookeeper.h"

namespace spinnaker {
namespace {

using namespace std::chrono_literals;

class SlowMembership : public testing::Test, public Membership::Host, public Coordinator::Observer {
 public:
  uint64_t NewToken() override { return 1; }
  void Save(const Member& /*member*/, std::function<void()> saved) override {
    loop.Defer(std::move(saved));
  }
  void FillInAddresses(Registration& /*registration*/) override {}
  void OnRegistered(bool /*rebuilt*/) override {}
  void OnRefused(const Error& error) override { refusal = error.message; }
  void OnRemoved() override {}
  void OnStateChanged() override {}
  void OnMap(const RoutingTable& map) override { seen = map; }
  void OnLive(const std::set<NodeId>& /*nodes*/) override {}
  void OnPeer(NodeId /*node*/, const Registration& /*registration*/) override {}

  void OnConnection(bool connected) override { membership.OnConnection(connected); }
  void OnChanged(const std::string& path) override { membership.OnChanged(path); }

  sim::Scheduler world;
  sim::SimLoop loop{world};
  sim::SimZooKeeper zookeeper{world, {.latency = {70ms, 80ms}}};
  std::unique_ptr<Coordinator> tool = zookeeper.Connect(loop);
  std::unique_ptr<Coordinator> client = zookeeper.Connect(loop);
  Membership membership{*client, {.name = "n1", .directory = {1, 1}}, *this};
  RoutingTable seen;
  std::string refusal;
};

TEST_F(SlowMembership, NodeJoinsWhileTheMapKeepsChangingAndEndsWithTheLatest) {
  RoutingTable map = PlaceRanges({.members = {"n1", "n2", "n3"}}, {0, 1}).value();
  world.RunFor(1s);
  Bootstrap(*tool, map, [](const Result<RoutingTable>& made) { EXPECT_TRUE(made); });
  world.RunFor(10s);
  client->SetObserver(this);
  for (int i = 0; i < 40 && membership.state() != Membership::State::kConnected; ++i) {
    membership.Retry();
    world.RunFor(100ms);
    ++map.version;
    tool->Set(kClusterPath, EncodeClusterMap(map), -1, [](const Status& set) { EXPECT_TRUE(set); });
    world.RunFor(150ms);
  }
  ASSERT_EQ(membership.state(), Membership::State::kConnected);
  membership.Retry();
  world.RunFor(2s);
  EXPECT_EQ(seen.version, map.version);
  EXPECT_EQ(refusal, "");
}

class JoinedMembership : public SlowMembership {
 public:
  void SetUp() override {
    world.RunFor(1s);
    Bootstrap(*tool, map, [](const Result<RoutingTable>& made) { EXPECT_TRUE(made); });
    world.RunFor(10s);
    client->SetObserver(this);
    membership.Retry();
    world.RunFor(10s);
    ASSERT_EQ(membership.state(), Membership::State::kConnected);
  }

  void Store(FormatVersion format) {
    map.format = format;
    ++map.version;
    tool->Set(kClusterPath, EncodeClusterMap(map), -1, [](const Status& set) { EXPECT_TRUE(set); });
    world.RunFor(2s);
  }

  RoutingTable map = PlaceRanges({.members = {"n1", "n2", "n3"}}, {0, 1}).value();
};

TEST_F(JoinedMembership, FormatVersionNeverGoesBack) {
  Store(FormatVersion::k1);
  EXPECT_EQ(seen.version, map.version);
  EXPECT_EQ(seen.format, kNewestFormat);
  EXPECT_TRUE(membership.format_was_lost());
  Store(kNewestFormat);
  EXPECT_FALSE(membership.format_was_lost());
}

TEST_F(JoinedMembership, NodeStopsWhenItsClusterIsUpgradedPastIt) {
  Store(FormatVersion{Raw(kNewestFormat) + 1});
  EXPECT_TRUE(refusal.ends_with("use a newer Spinnaker")) << refusal;
}

}  // namespace
}  // namespace spinnaker
