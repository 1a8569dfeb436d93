#include "coord/balance.h"

#include <algorithm>
#include <deque>
#include <map>
#include <optional>
#include <tuple>
#include <utility>
#include <vector>

namespace spinnaker {
namespace {

class Balancer {
 public:
  Balancer(RoutingTable& map, const std::set<NodeId>& live) : map_(map) {
    for (const NodeRoute& node : map.nodes) {
      racks_[node.id] = node.rack;
      if (node.leaving) {
        leaving_.insert(node.id);
      } else if (live.contains(node.id)) {
        open_.insert(node.id);
      }
    }
    for (const RangeRoute& range : map.ranges) {
      Count(range, 1);
    }
  }

  // Makes at most one move for each member. True if it made any.
  bool ImproveMembers(RangeRoute& range, bool for_load) {
    bool moved = false;
    for (size_t slot = range.goal().size(); slot-- > 0;) {
      const std::vector<NodeId> goal = range.goal();
      const NodeId holder = goal[slot];
      const std::optional<NodeId> best = BestStandIn(goal, slot);
      if (!best) {
        continue;
      }
      const int gain = RackMates(goal, slot, holder) - RackMates(goal, slot, *best);
      const bool better_rack = gain > 0 && !racks_[*best].empty();
      const bool lighter = for_load && gain >= 0 && replicas_[*best] + 1 < replicas_[holder];
      if (leaving_.contains(holder) || better_rack || lighter) {
        Change(range, [&](std::vector<NodeId>& target) { target[slot] = *best; });
        moved = true;
      }
    }
    return moved;
  }

  void ImprovePreferredLeader(RangeRoute& range) {
    for (const NodeId node : std::vector(range.goal())) {
      if (open_.contains(node) && preferred_[node] + 1 < preferred_[range.goal().front()]) {
        MakePreferredLeader(range, node);
      }
    }
  }

  // Passes one preferred leadership from `busy` along a chain of ranges to a node that has at least
  // two fewer.
  bool ShiftPreferredLeader(NodeId busy) {
    std::map<NodeId, RangeRoute*> reached_by = {{busy, nullptr}};
    for (std::deque<NodeId> frontier = {busy}; !frontier.empty(); frontier.pop_front()) {
      if (preferred_[frontier.front()] + 1 < preferred_[busy]) {
        for (NodeId node = frontier.front(); node != busy;) {
          RangeRoute& range = *reached_by[node];
          MakePreferredLeader(range, std::exchange(node, range.goal().front()));
        }
        return true;
      }
      for (RangeRoute& range : map_.ranges) {
        for (const NodeId node : range.goal()) {
          if (range.goal().front() == frontier.front() && open_.contains(node) &&
              reached_by.emplace(node, &range).second) {
            frontier.push_back(node);
          }
        }
      }
    }
    return false;
  }

 private:
  void Count(const RangeRoute& range, int step) {
    preferred_[range.goal().front()] += step;
    for (const NodeId node : range.goal()) {
      replicas_[node] += step;
    }
  }

  template <typename Edit>
  void Change(RangeRoute& range, Edit edit) {
    Count(range, -1);
    range.target = std::vector(range.goal());
    edit(range.target);
    Count(range, 1);
  }

  void MakePreferredLeader(RangeRoute& range, NodeId node) {
    Change(range, [node](std::vector<NodeId>& target) {
      std::iter_swap(target.begin(), std::ranges::find(target, node));
    });
  }

  // How many other members would share a rack with `node`, if it had `slot`.
  int RackMates(const std::vector<NodeId>& goal, size_t slot, NodeId node) {
    int mates = 0;
    for (size_t other = 0; other < goal.size(); ++other) {
      mates +=
          other != slot && !racks_[node].empty() && racks_[goal[other]] == racks_[node] ? 1 : 0;
    }
    return mates;
  }

  std::optional<NodeId> BestStandIn(const std::vector<NodeId>& goal, size_t slot) {
    const auto cost = [&](NodeId node) {
      return std::tuple(RackMates(goal, slot, node), replicas_[node]);
    };
    std::optional<NodeId> best;
    for (const NodeId node : open_) {
      if (std::ranges::count(goal, node) == 0 && (!best || cost(node) < cost(*best))) {
        best = node;
      }
    }
    return best;
  }

  RoutingTable& map_;
  std::set<NodeId> open_;
  std::set<NodeId> leaving_;
  std::map<NodeId, std::string> racks_;
  std::map<NodeId, int> replicas_;
  std::map<NodeId, int> preferred_;
};

}  // namespace

bool MayNeedTidying(const std::vector<NodeRoute>& nodes) {
  return std::ranges::any_of(
      nodes, [](const NodeRoute& node) { return node.leaving || !node.rack.empty(); });
}

void TidyMap(RoutingTable& map, const std::set<NodeId>& live) {
  if (!MayNeedTidying(map.nodes)) {
    return;
  }
  Balancer balancer(map, live);
  for (RangeRoute& range : map.ranges) {
    balancer.ImproveMembers(range, /*for_load=*/false);
  }
  std::erase_if(map.nodes, [&](const NodeRoute& node) {
    return node.leaving && !live.contains(node.id) &&
           std::ranges::none_of(map.ranges,
                                [&](const RangeRoute& range) { return range.Involves(node.id); });
  });
}

void SpreadRange(RoutingTable& map, RangeId range, const std::set<NodeId>& live) {
  Balancer balancer(map, live);
  RangeRoute& route = *std::ranges::find(map.ranges, range, &RangeRoute::id);
  balancer.ImproveMembers(route, /*for_load=*/true);
  balancer.ImprovePreferredLeader(route);
}

void Rebalance(RoutingTable& map, const std::set<NodeId>& live) {
  Balancer balancer(map, live);
  for (bool moved = true; moved;) {
    moved = false;
    for (RangeRoute& range : map.ranges) {
      moved |= balancer.ImproveMembers(range, /*for_load=*/true);
    }
  }
  for (bool shifted = true; shifted;) {
    shifted = false;
    for (const NodeRoute& node : map.nodes) {
      shifted |= balancer.ShiftPreferredLeader(node.id);
    }
  }
}

}  // namespace spinnaker
