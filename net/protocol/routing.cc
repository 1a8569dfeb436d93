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
        !std::ranges::all_of(range.cohort, known) || !std::ranges::all_of(range.target, known)) {
      return false;
    }
    next = range.span.to;
  }
  return !table.ranges.empty();
}

}  // namespace

const std::string& NodeRoute::AddressOf(RangeId range) const {
  const size_t shard = ShardOf(range, shard_addresses.size() + 1);
  return shard == 0 ? address : shard_addresses[shard - 1];
}

bool RangeRoute::Involves(NodeId node) const {
  return std::ranges::count(cohort, node) + std::ranges::count(target, node) > 0 ||
         (node == joining && node != kNoNode);
}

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

const RangeRoute* RoutingTable::FindRange(RangeId id) const {
  const auto found = std::ranges::find(ranges, id, &RangeRoute::id);
  return found == ranges.end() ? nullptr : &*found;
}

FormatState RoutingTable::format_state() const {
  const bool upgrading = std::ranges::any_of(nodes, &NodeRoute::upgrading);
  return {format, upgrading ? static_cast<FormatVersion>(Raw(format) - 1) : format};
}

void RoutingTable::KeepUpgradeOf(const RoutingTable& known) {
  if (format < known.format) {
    format = known.format;
    for (NodeRoute& node : nodes) {
      const NodeRoute* same = known.FindNode(node.id);
      node.upgrading = same != nullptr && same->upgrading;
    }
  }
}

RoutingTable RoutingTable::Bare() const {
  RoutingTable map = *this;
  for (NodeRoute& node : map.nodes) {
    node = {.id = node.id, .name = node.name, .leaving = node.leaving, .upgrading = node.upgrading};
  }
  for (RangeRoute& range : map.ranges) {
    range.leader = kNoNode;
  }
  return map;
}

void RoutingTable::EncodeTo(Encoder& out) const {
  EncodeBaseTo(out);
  EncodeExtensionTo(out);
}

RoutingTable RoutingTable::DecodeFrom(Decoder& in) {
  RoutingTable table = DecodeBaseFrom(in);
  table.DecodeExtensionFrom(in);
  return table;
}

void RoutingTable::EncodeExtensionTo(Encoder& out) const {
  if (format > FormatVersion::k1) {
    std::string extension;
    Encoder fields(extension);
    fields.Varint(format);
    for (const NodeRoute& node : nodes) {
      fields.Varint(node.upgrading);
    }
    out.Bytes(extension);
  }
}

// A client goes on working with a cluster whose version it has never heard of.
void RoutingTable::DecodeExtensionFrom(Decoder& in) {
  if (in.empty()) {
    format = FormatVersion::k1;
    return;
  }
  Decoder extension(in.Bytes());
  format = extension.Varint<FormatVersion>();
  for (NodeRoute& node : nodes) {
    node.upgrading = extension.Varint<bool>();
  }
  if (format <= FormatVersion::k1 || !extension.ok()) {
    in.Reject();
  }
}

void RoutingTable::EncodeBaseTo(Encoder& out) const {
  out.Put(cluster).Varint(version).Varint(last_node).Varint(last_range).Varint(nodes.size());
  for (const NodeRoute& node : nodes) {
    out.Varint(node.id).Bytes(node.name).Bytes(node.address).List(node.shard_addresses);
    out.Bytes(node.rack).Varint(node.leaving);
  }
  out.Varint(ranges.size());
  for (const RangeRoute& range : ranges) {
    out.Varint(range.id).Bytes(range.span.from).Bytes(range.span.to).List(range.cohort);
    out.Varint(range.leader).List(range.target).Varint(range.generation).Varint(range.born);
    out.Varint(range.joining);
  }
  out.Varint(restoring);
}

RoutingTable RoutingTable::DecodeBaseFrom(Decoder& in) {
  RoutingTable table;
  table.cluster = in.GetUuid();
  table.version = in.Varint();
  table.last_node = in.Varint<NodeId>();
  table.last_range = in.Varint<RangeId>();
  for (size_t left = in.Count(); left > 0 && in.ok(); --left) {
    table.nodes.push_back({in.Varint<NodeId>(), std::string(in.Bytes()), std::string(in.Bytes()),
                           in.List<std::string>(), std::string(in.Bytes()), in.Varint<bool>()});
  }
  for (size_t left = in.Count(); left > 0 && in.ok(); --left) {
    table.ranges.push_back({in.Varint<RangeId>(),
                            {std::string(in.Bytes()), std::string(in.Bytes())},
                            in.List<NodeId>(),
                            in.Varint<NodeId>(),
                            in.List<NodeId>(),
                            in.Varint(),
                            in.Varint(),
                            in.Varint<NodeId>()});
  }
  table.restoring = in.Varint();
  if (!IsWhole(table)) {
    in.Reject();
  }
  return table;
}

}  // namespace spinnaker
