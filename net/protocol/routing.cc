#include "net/protocol/routing.h"

#include <algorithm>

namespace spinnaker {
namespace {

bool IsWhole(const RoutingTable& table) {
  std::string_view next;
  for (const RangeRoute& range : table.ranges) {
    const bool last = &range == &table.ranges.back();
    const bool ends_well = last ? range.span.to.empty() : range.span.to > range.span.from;
    const auto known = [&](NodeId node) { return table.FindNode(node) != nullptr; };
    if (range.span.from != next || !ends_well || range.cohort.empty() ||
        !std::ranges::all_of(range.cohort, known)) {
      return false;
    }
    next = range.span.to;
  }
  return !table.ranges.empty();
}

}  // namespace

size_t RoutingTable::IndexOf(std::string_view key) const {
  const auto after = std::ranges::partition_point(
      ranges, [key](const RangeRoute& range) { return range.span.from <= key; });
  return static_cast<size_t>(after - ranges.begin()) - 1;
}

const NodeRoute* RoutingTable::FindNode(NodeId id) const {
  const auto found = std::ranges::find(nodes, id, &NodeRoute::id);
  return found == nodes.end() ? nullptr : &*found;
}

const NodeRoute* RoutingTable::FindNode(std::string_view name) const {
  const auto found = std::ranges::find(nodes, name, &NodeRoute::name);
  return found == nodes.end() ? nullptr : &*found;
}

void RoutingTable::EncodeTo(Encoder& out) const {
  out.Put(cluster).Varint(version).Varint(nodes.size());
  for (const NodeRoute& node : nodes) {
    out.Varint(node.id).Bytes(node.name).Bytes(node.address);
  }
  out.Varint(ranges.size());
  for (const RangeRoute& range : ranges) {
    out.Varint(range.id).Bytes(range.span.from).Bytes(range.span.to).Varint(range.leader);
    out.Varint(range.cohort.size());
    for (const NodeId node : range.cohort) {
      out.Varint(node);
    }
  }
}

RoutingTable RoutingTable::DecodeFrom(Decoder& in) {
  RoutingTable table;
  table.cluster = in.GetUuid();
  table.version = in.Varint();
  for (size_t left = in.Count(); left > 0 && in.ok(); --left) {
    table.nodes.push_back({in.Varint<NodeId>(), std::string(in.Bytes()), std::string(in.Bytes())});
  }
  for (size_t left = in.Count(); left > 0 && in.ok(); --left) {
    RangeRoute& range = table.ranges.emplace_back();
    range.id = in.Varint<RangeId>();
    range.span = {std::string(in.Bytes()), std::string(in.Bytes())};
    range.leader = in.Varint<NodeId>();
    for (size_t members = in.Count(); members > 0; --members) {
      range.cohort.push_back(in.Varint<NodeId>());
    }
  }
  if (!IsWhole(table)) {
    in.Reject();
  }
  return table;
}

}  // namespace spinnaker
