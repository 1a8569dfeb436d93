#include "tests/sim/reshaping.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>
#include <utility>
#include <vector>

#include "coord/balance.h"

namespace spinnaker::sim {
namespace {

constexpr size_t kMaxSplitRanges = 5;  // More would only slow the run down.

void TellTargets(Cluster& cluster, const std::vector<RangeRoute>& ranges) {
  std::string list;
  for (const RangeRoute& range : ranges) {
    std::string target;
    for (const NodeId node : range.goal()) {
      target += fmt::format("{}{}", target.empty() ? "" : ",", Raw(node));
    }
    list += fmt::format(R"({}{{"range":{},"target":[{}]}})", list.empty() ? "" : ",", Raw(range.id),
                        target);
  }
  cluster.console().Tell(cluster.site().world.random().Pick(cluster.machines()), "retarget",
                         fmt::format(R"({{"ranges":[{}]}})", list));
}

}  // namespace

bool SplitAtRandom(Cluster& cluster, const history::History& history) {
  if (cluster.site().plan.standalone &&
      (!cluster.machines().front().ready() || !cluster.FetchMap())) {
    return false;
  }
  const RoutingTable& map = cluster.map();
  const std::string& row = cluster.site().world.random().Pick(history.rows()).key;
  const RangeRoute& range = map.ranges[map.IndexOf(row)];
  if (map.ranges.size() >= kMaxSplitRanges || range.span.from == row) {
    return false;
  }
  const RowName name = ParseRowKey(row).value();
  cluster.console().Tell(cluster.LastLeader(range), "split",
                         fmt::format(R"({{"range":{},"table":"{}","key":"{}"}})", Raw(range.id),
                                     name.table, name.key));
  return true;
}

Machine* MoveAtRandom(Cluster& cluster) {
  Random& random = cluster.site().world.random();
  const RangeRoute& range = random.Pick(cluster.map().ranges);
  std::vector<NodeRoute> nodes = cluster.map().nodes;
  RangeRoute moved{.id = range.id};
  Machine* learner = nullptr;
  for (size_t place = 0; place < range.goal().size(); ++place) {
    std::swap(nodes.at(place), nodes.at(random.Between(place, nodes.size() - 1)));
    moved.target.push_back(nodes[place].id);
    if (!range.Involves(nodes[place].id)) {
      learner = &*std::ranges::find(cluster.machines(), nodes[place].name, &Machine::name);
    }
  }
  TellTargets(cluster, {moved});
  return learner;
}

void TransferAtRandom(Cluster& cluster) {
  Random& random = cluster.site().world.random();
  RangeRoute range = random.Pick(cluster.map().ranges);
  range.target = std::vector(range.goal());
  std::swap(range.target.front(), range.target.at(random.Below(range.target.size())));
  TellTargets(cluster, {range});
}

bool RebalanceRunning(Cluster& cluster) {
  std::set<NodeId> running;
  for (Machine& machine : cluster.machines()) {
    if (machine.running()) {
      running.insert(cluster.IdOf(machine));
    }
  }
  RoutingTable map = cluster.map();
  Rebalance(map, running);
  if (map == cluster.map()) {
    return false;
  }
  TellTargets(cluster, map.ranges);
  return true;
}

bool RemoveOrAdd(Cluster& cluster, Machine& machine) {
  const bool member = cluster.IdOf(machine) != kNoNode;
  if (member && cluster.map().nodes.size() <= cluster.site().plan.replicas) {
    return false;
  }
  if (!member) {
    machine.Replace(cluster.site().plan.silence());
  }
  cluster.console().Tell(cluster.site().world.random().Pick(cluster.machines()),
                         member ? "remove-node" : "add-node",
                         fmt::format(R"({{"name":"{}"}})", machine.name()));
  return true;
}

}  // namespace spinnaker::sim
