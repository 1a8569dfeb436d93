#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/cell.h"
#include "engine/base/coding.h"
#include "engine/base/ids.h"

namespace spinnaker {

struct NodeRoute {
  NodeId id{};
  std::string name;
  std::string address;  // For clients. Empty until the node has first started.

  friend bool operator==(const NodeRoute&, const NodeRoute&) = default;
};

struct RangeRoute {
  RangeId id{};
  KeySpan span;                // Of row keys.
  std::vector<NodeId> cohort;  // The first is the range's home, which leads it by preference.
  NodeId leader = kNoNode;     // A hint.

  friend bool operator==(const RangeRoute&, const RangeRoute&) = default;
};

// Which nodes hold which keys. Clients learn it from any node.
struct RoutingTable {
  Uuid cluster;
  uint64_t version = 0;  // Grows when a span or a cohort changes.
  std::vector<NodeRoute> nodes;
  std::vector<RangeRoute> ranges;  // In key order. Together they cover every key.

  // The index in `ranges` of the one that holds a row key or a cell key.
  [[nodiscard]] size_t IndexOf(std::string_view key) const;
  [[nodiscard]] const NodeRoute* FindNode(NodeId id) const;
  [[nodiscard]] const NodeRoute* FindNode(std::string_view name) const;

  void EncodeTo(Encoder& out) const;
  // Rejects `in` unless the ranges cover every key and their cohorts are known nodes.
  static RoutingTable DecodeFrom(Decoder& in);

  friend bool operator==(const RoutingTable&, const RoutingTable&) = default;
};

}  // namespace spinnaker
