#include "coord/balance.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <map>

#include "coord/map_edits.h"
#include "coord/placement.h"

namespace spinnaker {
namespace {

RoutingTable GrownCluster(size_t ranges, size_t nodes) {
  ClusterShape shape{.members = {"n1", "n2", "n3"}};
  for (size_t i = 1; i < ranges; ++i) {
    shape.split_keys.push_back(std::to_string(1000 + i));
  }
  RoutingTable map = PlaceRanges(shape, {1, 1}).value();
  for (size_t i = 4; i <= nodes; ++i) {
    EXPECT_TRUE(AddNode(map, "n" + std::to_string(i)));
  }
  return map;
}

std::set<NodeId> AllOf(const RoutingTable& map) {
  std::set<NodeId> nodes;
  for (const NodeRoute& node : map.nodes) {
    nodes.insert(node.id);
  }
  return nodes;
}

// Between the most and the fewest of the ranges' first `slots` members on one node.
size_t Unevenness(const RoutingTable& map, size_t slots) {
  std::vector<size_t> counts(map.nodes.size());
  for (const RangeRoute& range : map.ranges) {
    for (size_t slot = 0; slot < slots; ++slot) {
      ++counts.at(Raw(range.goal()[slot]) - 1);
    }
  }
  return std::ranges::max(counts) - std::ranges::min(counts);
}

TEST(Joining, DeadNodeThatMayBeAMemberStaysUntilTheNextGeneration) {
  RoutingTable map = GrownCluster(3, 4);
  const std::set<NodeId> live = {NodeId{1}, NodeId{2}, NodeId{3}};
  const NodeId learner{4};
  const RangeId id = map.ranges.front().id;
  EXPECT_FALSE(NoteJoining(map, id, 0, learner));  // It is not in the target.
  ASSERT_TRUE(Retarget(map, id, {NodeId{1}, NodeId{2}, learner}));
  EXPECT_FALSE(NoteJoining(map, id, 1, learner));
  ASSERT_TRUE(NoteJoining(map, id, 0, learner));

  ASSERT_TRUE(RemoveNode(map, "n4"));
  TidyMap(map, live);
  EXPECT_EQ(std::ranges::count(map.ranges.front().target, learner), 0);
  EXPECT_NE(map.FindNode(learner), nullptr);

  RangeRoute called_off = map.ranges.front();
  ++called_off.generation;
  ASSERT_TRUE(PublishRange(map, called_off, {}));
  TidyMap(map, live);
  EXPECT_EQ(map.FindNode(learner), nullptr);
}

TEST(Rebalance, EvensOutReplicasAndLeadersAndThenStops) {
  for (const size_t ranges : {3, 5, 8, 40}) {
    for (const size_t nodes : {3, 4, 5, 7}) {
      RoutingTable map = GrownCluster(ranges, nodes);
      Rebalance(map, AllOf(map));
      EXPECT_LE(Unevenness(map, 3), 1U) << ranges << " on " << nodes;
      EXPECT_LE(Unevenness(map, 1), 1U) << ranges << " on " << nodes;
      const RoutingTable settled = map;
      Rebalance(map, AllOf(map));
      EXPECT_EQ(map, settled);
    }
  }
}

TEST(Rebalance, RacksComeBeforeLoadAndDeadNodesGetNothing) {
  RoutingTable map = GrownCluster(12, 6);
  for (NodeRoute& node : map.nodes) {
    node.rack = std::string(1, "aaabcd"[Raw(node.id) - 1]);
  }
  std::set<NodeId> live = AllOf(map);
  live.erase(NodeId{6});
  Rebalance(map, live);
  for (const RangeRoute& range : map.ranges) {
    std::string racks;
    for (const NodeId node : range.goal()) {
      racks += map.FindNode(node)->rack;
    }
    std::ranges::sort(racks);
    EXPECT_EQ(racks, "abc");
  }
}

TEST(MapEdits, LeavingNodeStaysUntilNoRangeNeedsItAndItsIdIsNotUsedAgain) {
  RoutingTable map = GrownCluster(2, 3);
  EXPECT_FALSE(RemoveNode(map, "n3"));
  ASSERT_TRUE(AddNode(map, "n4"));
  ASSERT_TRUE(RemoveNode(map, "n4"));
  TidyMap(map, AllOf(map));
  EXPECT_NE(map.FindNode("n4"), nullptr);  // It runs, and may hold more than the map knows.
  TidyMap(map, {});
  ASSERT_TRUE(AddNode(map, "n4"));
  EXPECT_EQ(map.FindNode("n4")->id, NodeId{5});

  ASSERT_TRUE(RemoveNode(map, "n3"));
  TidyMap(map, AllOf(map));
  EXPECT_NE(map.FindNode("n3"), nullptr);
  for (RangeRoute range : std::vector(map.ranges)) {
    range.cohort = range.target;
    ++range.generation;
    ASSERT_TRUE(PublishRange(map, range, {}));
  }
  TidyMap(map, {});
  EXPECT_EQ(map.FindNode("n3"), nullptr);
}

TEST(MapEdits, SplitIsPublishedOnce) {
  RoutingTable map = GrownCluster(2, 3);
  RangeRoute parent = map.ranges[1];
  const RangeRoute child{.id = AllocateRangeId(map), .span = {RowKey("t", "m"), ""}, .born = 7};
  parent.span.to = child.span.from;
  parent.generation = 1;
  ASSERT_TRUE(PublishRange(map, parent, child));
  ASSERT_TRUE(PublishRange(map, parent, child));
  ASSERT_EQ(map.ranges.size(), 3U);
  EXPECT_EQ(map.ranges[map.IndexOf(RowKey("t", "z"))].id, RangeId{3});
  EXPECT_EQ(map.ranges[2].cohort, parent.cohort);
}

}  // namespace
}  // namespace spinnaker
