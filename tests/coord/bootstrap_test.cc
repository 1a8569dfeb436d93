#include "coord/bootstrap.h"

#include <gtest/gtest.h>

#include <optional>

#include "coord/placement.h"
#include "coord/znodes.h"
#include "tests/sim/world/sim_zookeeper.h"

namespace spinnaker {
namespace {

ClusterShape ShapeOf(size_t members) {
  ClusterShape shape;
  while (shape.members.size() < members) {
    shape.members.push_back("n" + std::to_string(shape.members.size() + 1));
  }
  return shape;
}

RoutingTable MapOf(size_t members, uint64_t id) {
  return PlaceRanges(ShapeOf(members), {0, id}).value();
}

TEST(Placement, CohortsAreChainedAsInFigure2) {
  const RoutingTable map = MapOf(5, 1);
  ASSERT_EQ(map.ranges.size(), 5U);
  EXPECT_EQ(map.ranges[0].cohort, (std::vector{NodeId{1}, NodeId{2}, NodeId{3}}));
  EXPECT_EQ(map.ranges[4].cohort, (std::vector{NodeId{5}, NodeId{1}, NodeId{2}}));
}

TEST(Placement, AnyNumberOfNodesMakesAWholeMap) {
  for (const size_t members : {3, 62, 63, 1000}) {
    const RoutingTable map = MapOf(members, 1);
    EXPECT_EQ(map.ranges.size(), members);
    EXPECT_EQ(DecodeClusterMap(EncodeClusterMap(map)).value(), map);
  }
}

TEST(Placement, DigitsCapitalsAndSmallLettersFallInDifferentRanges) {
  const RoutingTable map = MapOf(3, 1);
  EXPECT_EQ(map.IndexOf(RowKey(kDefaultTable, "42")), 0U);
  EXPECT_EQ(map.IndexOf(RowKey(kDefaultTable, "Paxos")), 1U);
  EXPECT_EQ(map.IndexOf(RowKey(kDefaultTable, "user:1")), 2U);
}

TEST(Placement, ABadShapeIsRefusedByName) {
  const auto complaint = [](const ClusterShape& shape) {
    const Result<RoutingTable> map = PlaceRanges(shape, {});
    return map ? "" : map.error().message;
  };
  EXPECT_EQ(complaint({{"a", "b"}, 2}), "a range has 1, 3 or 5 replicas, not 2");
  EXPECT_TRUE(complaint({{"a", "b"}, 3}).starts_with("3 replicas need at least 3 members"));
  EXPECT_EQ(complaint({{"a", "a"}, 1}), "member a is named twice");
  EXPECT_TRUE(complaint({{"a", ""}, 1}).starts_with("'' cannot name a node"));
  EXPECT_EQ(complaint({{"a"}, 1, {"k", "j", "k"}}), "split key 'k' is given twice");
  EXPECT_TRUE(complaint({{"a"}, 1, {""}}).starts_with("a split key has from 1 byte"));
}

class BootstrapRig {
 public:
  using Slot = std::optional<Result<RoutingTable>>;

  explicit BootstrapRig(uint64_t seed = 1) : world_(seed) { Settle(); }

  // Until the client has connected, and late changes have landed.
  void Settle() { world_.RunFor(std::chrono::seconds(10)); }

  void BeginInit(const RoutingTable& map, Slot& slot) {
    Bootstrap(*client_, map, [&slot](const auto& result) { slot = result; });
  }

  Result<RoutingTable> Await(const Slot& slot) {
    EXPECT_TRUE(world_.RunUntil([&slot] { return slot.has_value(); }));
    return slot.value();
  }

  Result<RoutingTable> Init(const RoutingTable& map) {
    Slot slot;
    BeginInit(map, slot);
    return Await(slot);
  }

  Result<RoutingTable> Restore(const RoutingTable& map, Epoch reported) {
    Slot slot;
    RestoreMetadata(*client_, map, {{RangeId{1}, reported}},
                    [&slot](const auto& result) { slot = result; });
    return Await(slot);
  }

  void Forget(const std::string& path) {
    client_->Delete(path, [](const Status& deleted) { EXPECT_TRUE(deleted); });
    Settle();
  }

  [[nodiscard]] Round RoundOf(RangeId range) const {
    return Round::Decode(zookeeper_.Peek(RangePath(range)).value().data).value();
  }

  void ExpectOneWholeCluster() const {
    const RoutingTable map = DecodeClusterMap(zookeeper_.Peek(kClusterPath).value().data).value();
    EXPECT_TRUE(zookeeper_.Peek(kNodesPath) && zookeeper_.Peek(kLivePath));
    EXPECT_EQ(zookeeper_.Children(kRangesPath).size(), map.ranges.size());
    for (const RangeRoute& range : map.ranges) {
      const Round round = RoundOf(range.id);
      EXPECT_TRUE(round.cluster == map.cluster && round.closed && round.epoch == Epoch{});
    }
  }

  sim::SimZooKeeper& zookeeper() { return zookeeper_; }

 private:
  sim::Scheduler world_;
  sim::SimLoop loop_{world_};
  sim::SimZooKeeper zookeeper_{world_};
  std::unique_ptr<Coordinator> client_ = zookeeper_.Connect(loop_);
};

TEST(Bootstrap, AnExistingClusterIsRefused) {
  BootstrapRig rig;
  ASSERT_TRUE(rig.Init(MapOf(3, 1)));
  EXPECT_EQ(rig.Init(MapOf(3, 2)).error().code, Code::kExists);
  EXPECT_EQ(rig.Restore(MapOf(3, 2), Epoch{7}).error().code, Code::kExists);
  rig.ExpectOneWholeCluster();
}

TEST(Bootstrap, ItCanBeRunAgainAfterAnyFailure) {
  for (uint64_t seed = 1; seed <= 50; ++seed) {
    BootstrapRig rig(seed);
    rig.zookeeper().SetLossChance(0.2);
    for (uint64_t id = 1; !rig.zookeeper().Peek(kClusterPath); ++id) {
      ASSERT_LT(id, 1000U);
      static_cast<void>(rig.Init(MapOf(3, id)));
      rig.Settle();
    }
    rig.ExpectOneWholeCluster();
  }
}

TEST(Bootstrap, TwoAtOnceMakeOneCluster) {
  for (uint64_t seed = 1; seed <= 20; ++seed) {
    BootstrapRig rig(seed);
    BootstrapRig::Slot first;
    BootstrapRig::Slot second;
    const bool alike = seed % 2 == 0;
    rig.BeginInit(MapOf(3, 1), first);
    rig.BeginInit(MapOf(alike ? 3 : 5, 2), second);
    const auto one = rig.Await(first);
    const auto other = rig.Await(second);
    EXPECT_TRUE(alike ? one.value() == other.value() : one.has_value() != other.has_value());
    rig.ExpectOneWholeCluster();
  }
}

TEST(RestoreMetadata, RoundsLieAboveWhatWasReportedAndEveryNodeIsKnown) {
  BootstrapRig rig;
  RoutingTable routes = MapOf(3, 1);
  routes.nodes[0].address = "h:1";
  routes.ranges[0].leader = NodeId{1};
  RoutingTable bare = MapOf(3, 1);
  bare.version += kRestoredEpochGap;
  EXPECT_EQ(rig.Restore(routes, Epoch{7}).value(), bare);
  EXPECT_EQ(Raw(rig.RoundOf(RangeId{1}).epoch), 7 + kRestoredEpochGap);
  EXPECT_EQ(rig.zookeeper().Children(kNodesPath).size(), 3U);
}

TEST(RestoreMetadata, ASecondRunRaisesRoundsAndNeverLowersThem) {
  BootstrapRig rig;
  for (const uint64_t reported : {7, 9, 8}) {
    ASSERT_TRUE(rig.Restore(MapOf(3, 1), Epoch{reported}));
    rig.Forget(kClusterPath);
  }
  EXPECT_EQ(Raw(rig.RoundOf(RangeId{1}).epoch), 9 + kRestoredEpochGap);
}

TEST(RestoreMetadata, InitDoesNotFinishWhatItBegan) {
  BootstrapRig rig;
  ASSERT_TRUE(rig.Restore(MapOf(3, 1), Epoch{7}));
  rig.Forget(kClusterPath);
  EXPECT_EQ(rig.Init(MapOf(3, 2)).error().code, Code::kExists);
}

}  // namespace
}  // namespace spinnaker
