#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/cell.h"
#include "engine/base/coding.h"
#include "engine/base/format_version.h"
#include "engine/base/ids.h"

namespace spinnaker {

inline constexpr size_t kMaxShards = 64;

// Which of a node's `shards` holds a range.
[[nodiscard]] constexpr size_t ShardOf(RangeId range, size_t shards) {
  return (Raw(range) - 1) % shards;
}

struct NodeRoute {
  NodeId id{};
  std::string name;

  // These three come from the node itself, and are empty until it has first started.
  std::string address;                       // For clients: that of its first shard,
  std::vector<std::string> shard_addresses;  // and those of any further ones.
  std::string rack;

  bool leaving = false;    // It is dropped from the table once no range needs it.
  bool upgrading = false;  // It has yet to confirm that it has saved the active format version.

  [[nodiscard]] const std::string& AddressOf(RangeId range) const;

  friend bool operator==(const NodeRoute&, const NodeRoute&) = default;
};

struct RangeRoute {
  RangeId id{};
  KeySpan span;  // Of row keys.
  std::vector<NodeId> cohort;
  NodeId leader = kNoNode;  // A hint.

  // The cohort that its leader works towards. The first is the range's preferred leader, which
  // leads it when it can. Empty: `cohort` as it is.
  std::vector<NodeId> target;
  uint64_t generation = 0;  // Grows when the span or the cohort changes.
  // The last sequence that it shares with the range that it was split from.
  Sequence born = 0;
  // A learner that its leader may have made a member. It stays until the next generation is known.
  NodeId joining = kNoNode;

  [[nodiscard]] const std::vector<NodeId>& goal() const { return target.empty() ? cohort : target; }
  [[nodiscard]] bool Involves(NodeId node) const;  // In the cohort or the target, or joining.

  friend bool operator==(const RangeRoute&, const RangeRoute&) = default;
};

// The high half of the client id with which a backup is restored. While the routes name a backup,
// only such clients may write, and otherwise they may not.
inline constexpr uint64_t kRestorerMark = 0x5350494E52535452;  // "SPINRSTR"

// Which nodes hold which keys. Clients learn it from any node.
struct RoutingTable {
  Uuid cluster;
  uint64_t version = 0;  // Grows with each change of the cluster map.
  std::vector<NodeRoute> nodes;
  std::vector<RangeRoute> ranges;  // In key order. Together they cover every key.
  // Ids are never used twice. These are the highest that were, if that is above those in use.
  NodeId last_node{};
  RangeId last_range{};
  // Stands for the backup whose restore has begun and not ended; else 0.
  uint64_t restoring = 0;
  // The cluster's active version. Encoders obey ClusterView::format, which follows it.
  FormatVersion format = kNewestFormat;

  // The index in `ranges` of the one that holds a row key or a cell key.
  [[nodiscard]] size_t IndexOf(std::string_view key) const;
  [[nodiscard]] const NodeRoute* FindNode(NodeId id) const;
  [[nodiscard]] const NodeRoute* FindNode(std::string_view name) const;
  [[nodiscard]] const RangeRoute* FindRange(RangeId id) const;

  [[nodiscard]] FormatState format_state() const;
  // An upgrade is never undone. This takes it over from `known`, if that has seen a later one.
  void KeepUpgradeOf(const RoutingTable& known);

  // The cluster map: without what nodes say of themselves, and without leaders.
  [[nodiscard]] RoutingTable Bare() const;

  void EncodeTo(Encoder& out) const;
  // Rejects `in` unless the ranges cover every key and their cohorts are known nodes.
  static RoutingTable DecodeFrom(Decoder& in);

  // The two parts of that encoding, for a format that has fields of its own between them. The base
  // is all that format 1 has. The extension is absent in format 1, and has a length, so it can
  // grow.
  void EncodeBaseTo(Encoder& out) const;
  void EncodeExtensionTo(Encoder& out) const;
  static RoutingTable DecodeBaseFrom(Decoder& in);
  void DecodeExtensionFrom(Decoder& in);

  friend bool operator==(const RoutingTable&, const RoutingTable&) = default;
};

}  // namespace spinnaker
