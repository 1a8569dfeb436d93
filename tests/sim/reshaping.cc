#include "tests/sim/reshaping.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>
#include <vector>

namespace spinnaker::sim {
namespace {

constexpr size_t kMaxSplitRanges = 5;  // More would only slow the run down.

}  // namespace

bool SplitAtRandom(Cluster& cluster, const history::History& history) {
  if (cluster.site().plan.alone && (!cluster.machines().front().ready() || !cluster.FetchMap())) {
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
  std::string target;
  Machine* newcomer = nullptr;
  for (size_t place = 0; place < range.goal().size(); ++place) {
    std::swap(nodes.at(place), nodes.at(random.Between(place, nodes.size() - 1)));
    target += fmt::format("{}{}", place == 0 ? "" : ",", Raw(nodes[place].id));
    if (!range.Involves(nodes[place].id)) {
      newcomer = &*std::ranges::find(cluster.machines(), nodes[place].name, &Machine::name);
    }
  }
  cluster.console().Tell(
      random.Pick(cluster.machines()), "retarget",
      fmt::format(R"({{"ranges":[{{"range":{},"target":[{}]}}]}})", Raw(range.id), target));
  return newcomer;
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
