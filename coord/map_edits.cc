#include "coord/map_edits.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <set>
#include <utility>

#include "coord/placement.h"
#include "engine/base/text.h"

namespace spinnaker {
namespace {

Result<RangeRoute*> RouteToEdit(RoutingTable& map, RangeId id) {
  const auto found = std::ranges::find(map.ranges, id, &RangeRoute::id);
  if (found == map.ranges.end()) {
    return Fail(Code::kInvalid, fmt::format("the cluster has no range {}", Raw(id)));
  }
  return &*found;
}

NodeId HighestNodeId(const RoutingTable& map) {
  return std::max(map.last_node, std::ranges::max(map.nodes, {}, &NodeRoute::id).id);
}

}  // namespace

Status AddNode(RoutingTable& map, std::string_view name) {
  SPIN_TRY(CheckNodeName(name));
  if (const auto found = std::ranges::find(map.nodes, name, &NodeRoute::name);
      found != map.nodes.end()) {
    found->leaving = false;
    return {};
  }
  map.last_node = NodeId{Raw(HighestNodeId(map)) + 1};
  map.nodes.push_back({map.last_node, std::string(name)});
  return {};
}

Status RemoveNode(RoutingTable& map, std::string_view name) {
  const auto node = std::ranges::find(map.nodes, name, &NodeRoute::name);
  if (node == map.nodes.end()) {
    return Fail(Code::kNotFound, fmt::format("the cluster has no node {}", Printable(name)));
  }
  const auto staying = static_cast<size_t>(std::ranges::count_if(
      map.nodes, [&](const NodeRoute& other) { return !other.leaving && other.id != node->id; }));
  for (const RangeRoute& range : map.ranges) {
    if (range.goal().size() > staying) {
      return Fail(Code::kInvalid,
                  fmt::format("without {}, {} nodes would be left for the {} replicas of range {}; "
                              "add a node first",
                              name, staying, range.goal().size(), Raw(range.id)));
    }
  }
  map.last_node = HighestNodeId(map);
  node->leaving = true;
  return {};
}

Status Retarget(RoutingTable& map, RangeId range, const std::vector<NodeId>& target) {
  SPIN_ASSIGN(RangeRoute * route, RouteToEdit(map, range));
  if (target.size() != route->goal().size() ||
      std::set(target.begin(), target.end()).size() != target.size()) {
    return Fail(Code::kInvalid,
                fmt::format("range {} needs {} different nodes", Raw(range), route->goal().size()));
  }
  for (const NodeId id : target) {
    const NodeRoute* node = map.FindNode(id);
    if (node == nullptr || (node->leaving && std::ranges::count(route->goal(), id) == 0)) {
      return Fail(Code::kInvalid,
                  fmt::format("range {} cannot move to a node that is being removed", Raw(range)));
    }
  }
  route->target = target;
  return {};
}

Status NoteJoining(RoutingTable& map, RangeId range, uint64_t generation, NodeId learner) {
  SPIN_ASSIGN(RangeRoute * route, RouteToEdit(map, range));
  if (route->generation != generation || std::ranges::count(route->goal(), learner) == 0 ||
      (route->joining != kNoNode && route->joining != learner)) {
    return Fail(Code::kConflict, fmt::format("range {} has changed meanwhile", Raw(range)));
  }
  route->joining = learner;
  return {};
}

Status RollBackLearner(RoutingTable& map, RangeId range, NodeId learner) {
  SPIN_ASSIGN(RangeRoute * route, RouteToEdit(map, range));
  const auto place = std::ranges::find(route->target, learner);
  const auto outgoing = std::ranges::find_if(
      route->cohort, [&](NodeId node) { return std::ranges::count(route->target, node) == 0; });
  if (place != route->target.end() && outgoing != route->cohort.end() &&
      std::ranges::count(route->cohort, learner) == 0) {
    *place = *outgoing;
  }
  return {};
}

Status BeginRestore(RoutingTable& map, uint64_t backup) {
  if (map.restoring != 0 && map.restoring != backup) {
    return Fail(Code::kInvalid,
                "the cluster holds part of another backup; finish restoring that one, or restore "
                "into a new cluster");
  }
  map.restoring = backup;
  return {};
}

Status EndRestore(RoutingTable& map, uint64_t backup) {
  SPIN_TRY(BeginRestore(map, backup));
  map.restoring = 0;
  return {};
}

Status ConfirmUpgrade(RoutingTable& map, NodeId id, FormatVersion saved) {
  const auto node = std::ranges::find(map.nodes, id, &NodeRoute::id);
  if (node != map.nodes.end() && saved >= map.format) {
    node->upgrading = false;
  }
  return {};
}

Status UpgradeFormat(RoutingTable& map, const std::map<NodeId, FormatVersion>& running) {
  if (map.format >= kNewestFormat) {
    return {};
  }
  std::vector<std::string> old;
  std::vector<std::string> down;
  for (const NodeRoute& node : map.nodes) {
    if (const auto found = running.find(node.id); found == running.end()) {
      down.push_back(Printable(node.name));
    } else if (found->second < kNewestFormat) {
      old.push_back(Printable(node.name));
    }
  }
  if (old.empty() && down.empty()) {
    map.format = kNewestFormat;
    for (NodeRoute& node : map.nodes) {
      node.upgrading = true;
    }
    return {};
  }
  std::string message = fmt::format(
      "format version {} needs every member running a release that knows it, so nothing was "
      "changed",
      Raw(kNewestFormat));
  if (!old.empty()) {
    message += fmt::format(". Install the new release on {}, and restart {}", fmt::join(old, ", "),
                           old.size() == 1 ? "it" : "them one at a time");
  }
  if (!down.empty()) {
    message += fmt::format(". Start {}, or use 'spin-admin node remove' if {} gone for good",
                           fmt::join(down, ", "), down.size() == 1 ? "it is" : "they are");
  }
  return Fail(old.empty() ? Code::kUnavailable : Code::kInvalid, message);
}

RangeId HighestRangeId(const RoutingTable& map) {
  return std::max(map.last_range, std::ranges::max_element(map.ranges, {}, &RangeRoute::id)->id);
}

RangeId AllocateRangeId(RoutingTable& map) {
  map.last_range = RangeId{Raw(HighestRangeId(map)) + 1};
  return map.last_range;
}

Status PublishRange(RoutingTable& map, RangeRoute range, RangeRoute child) {
  SPIN_ASSIGN(RangeRoute * route, RouteToEdit(map, range.id));
  if (route->generation >= range.generation) {
    return {};
  }
  // Metadata restored from a node that was behind may lack a member. Its leader removes it next.
  std::erase_if(range.cohort, [&](NodeId node) { return map.FindNode(node) == nullptr; });
  const bool narrows = range.span != route->span;
  if (range.cohort.empty() || (narrows && child.span.to != route->span.to)) {
    return Fail(Code::kConflict, fmt::format("the cluster map has missed a change of range {}; it "
                                             "was restored from a node that was behind",
                                             Raw(range.id)));
  }
  route->target = std::vector(route->goal());
  route->span = range.span;
  route->cohort = range.cohort;
  route->generation = range.generation;
  route->joining = kNoNode;
  if (narrows) {
    child.cohort = route->cohort;
    child.target = route->target;
    map.ranges.insert(map.ranges.begin() + (route - map.ranges.data()) + 1, std::move(child));
  }
  return {};
}

}  // namespace spinnaker
