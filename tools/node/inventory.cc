#include "tools/node/inventory.h"

#include <algorithm>

#include "engine/base/rare_path.h"
#include "tools/node/shards.h"

namespace spinnaker {

void Inventory::OnHeld(RangeId range, const KeySpan& span, bool sound) {
  const auto before = held_.find(range);
  if (sound && before != held_.end() && !span.to.empty() && before->second.Contains(span.to)) {
    SPIN_RARE("inventory.shipped_past_a_split");
    vacated_.push_back({span.to, before->second.to});
  }
  held_[range] = span;
  ever_held_.insert(range);
}

void Inventory::OnSplit(RangeId parent, const KeySpan& span, RangeId child,
                        const KeySpan& child_span, NodeId midwife) {
  held_[parent] = span;
  if (held_.emplace(child, child_span).second) {
    ever_held_.insert(child);
    shards_.RunOn(child, [=](Shard& shard) { shard.OpenChild(child, child_span, midwife); });
  }
}

// Then an ancestor of the range is here, and has yet to apply the split.
bool Inventory::OtherCovers(const RangeRoute& route) const {
  return std::ranges::any_of(held_, [&](const auto& other) {
    return other.first != route.id && other.second.Contains(route.span.from);
  });
}

void Inventory::Reconcile(const RoutingTable& map, NodeId self) {
  for (const RangeRoute& route : map.ranges) {
    const bool wanted = route.Involves(self);
    if (wanted == held_.contains(route.id) || OtherCovers(route)) {
      continue;
    }
    if (!wanted) {
      shards_.RunOn(route.id, [route](Shard& shard) { shard.DropReplica(route); });
      continue;
    }
    const auto covers = [&](const KeySpan& span) { return span.Contains(route.span.from); };
    const bool sound = ever_held_.insert(route.id).second && std::ranges::any_of(vacated_, covers);
    held_[route.id] = route.span;
    shards_.RunOn(route.id, [route, sound](Shard& shard) { shard.CreateReplica(route, sound); });
  }
}

}  // namespace spinnaker
