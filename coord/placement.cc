#include "coord/placement.h"

#include <fmt/core.h>

#include <algorithm>

#include "coord/znodes.h"
#include "engine/base/bounds.h"
#include "engine/base/text.h"

namespace spinnaker {
namespace {

constexpr std::string_view kAlphanumerics =
    "0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
constexpr size_t kMaxNodeNameBytes = 63;
constexpr size_t kMaxMembers = 1000;
// ZooKeeper takes 1 MiB in a request, and the map needs room to grow.
constexpr size_t kMaxNewMapBytes = 512 * kKiB;

// Most keys are text, so the cuts fall evenly among two-character prefixes of digits and letters.
std::vector<std::string> EvenSplitKeys(size_t ranges) {
  constexpr size_t kBase = kAlphanumerics.size();
  std::vector<std::string> keys;
  for (size_t i = 1; i < ranges; ++i) {
    const size_t point = i * kBase * kBase / ranges;
    keys.push_back({kAlphanumerics[point / kBase], kAlphanumerics[point % kBase]});
  }
  return keys;
}

Status CheckMembers(const ClusterShape& shape) {
  if (shape.replicas != 1 && shape.replicas != 3 && shape.replicas != 5) {
    return Fail(Code::kInvalid,
                fmt::format("a range has 1, 3 or 5 replicas, not {}", shape.replicas));
  }
  if (shape.members.size() < shape.replicas) {
    return Fail(Code::kInvalid,
                fmt::format("{0} replicas need at least {0} members, not {1}; add members or lower "
                            "--replicas",
                            shape.replicas, shape.members.size()));
  }
  if (shape.members.size() > kMaxMembers) {
    return Fail(Code::kInvalid, fmt::format("a cluster has at most {} members", kMaxMembers));
  }
  for (const std::string& name : shape.members) {
    SPIN_TRY(CheckNodeName(name));
    if (std::ranges::count(shape.members, name) > 1) {
      return Fail(Code::kInvalid, fmt::format("member {} is named twice", name));
    }
  }
  return {};
}

// The row key at which each range starts.
Result<std::vector<std::string>> RangeStarts(const ClusterShape& shape) {
  if (shape.table.empty() || shape.table.size() > kMaxTableNameBytes) {
    return Fail(Code::kInvalid,
                fmt::format("a table's name has 1 to {} bytes", kMaxTableNameBytes));
  }
  std::vector<std::string> keys =
      shape.split_keys.empty() ? EvenSplitKeys(shape.members.size()) : shape.split_keys;
  std::ranges::sort(keys);
  if (const auto twice = std::ranges::adjacent_find(keys); twice != keys.end()) {
    return Fail(Code::kInvalid, fmt::format("split key '{}' is given twice", Printable(*twice)));
  }
  std::vector<std::string> starts(1);
  for (const std::string& key : keys) {
    if (key.empty() || key.size() > kMaxKeyBytes) {
      return Fail(Code::kInvalid, fmt::format("a split key has from 1 byte to {}, not {} bytes",
                                              FormatSize(kMaxKeyBytes), key.size()));
    }
    starts.push_back(RowKey(shape.table, key));
  }
  return starts;
}

}  // namespace

Status CheckNodeName(std::string_view name) {
  if (name.empty() || name.size() > kMaxNodeNameBytes ||
      kAlphanumerics.find(name[0]) == std::string_view::npos ||
      name.find_first_not_of(std::string(kAlphanumerics) + "._-") != std::string_view::npos) {
    return Fail(Code::kInvalid,
                fmt::format("'{}' cannot name a node: use 1 to {} letters, digits, '.', '_' and "
                            "'-', and start with a letter or a digit",
                            Printable(name), kMaxNodeNameBytes));
  }
  return {};
}

Result<RoutingTable> PlaceRanges(const ClusterShape& shape, Uuid cluster) {
  SPIN_TRY(CheckMembers(shape));
  SPIN_ASSIGN(const std::vector<std::string> starts, RangeStarts(shape));

  RoutingTable map{.cluster = cluster, .version = 1, .format = shape.format};
  for (const std::string& name : shape.members) {
    map.nodes.push_back({.id = static_cast<NodeId>(map.nodes.size() + 1), .name = name});
  }
  for (size_t i = 0; i < starts.size(); ++i) {
    RangeRoute& range = map.ranges.emplace_back();
    range.id = static_cast<RangeId>(i + 1);
    range.span = {starts[i], i + 1 < starts.size() ? starts[i + 1] : ""};
    for (size_t copy = 0; copy < shape.replicas; ++copy) {
      range.cohort.push_back(map.nodes[(i + copy) % map.nodes.size()].id);
    }
  }
  if (EncodeClusterMap(map).size() > kMaxNewMapBytes) {
    return Fail(Code::kInvalid,
                fmt::format("the cluster map would be over {}; give fewer or shorter split keys",
                            FormatSize(kMaxNewMapBytes)));
  }
  return map;
}

}  // namespace spinnaker
