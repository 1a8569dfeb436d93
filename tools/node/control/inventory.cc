#include "tools/node/control/inventory.h"

#include <algorithm>
#include <utility>

#include "coord/map_edits.h"
#include "tools/node/control/shards.h"

namespace spinnaker {

void Inventory::OnHeld(RangeId range, const KeySpan& span) {
  held_[range] = span;
  changes_ += history_.held.insert(range).second ? 1 : 0;
}

void Inventory::OnSplit(RangeId parent, const KeySpan& span, RangeId child,
                        const KeySpan& child_span, const SplitOrigin& origin) {
  held_[parent] = span;
  if (held_.emplace(child, child_span).second) {
    shards_.RunOn(child, [=](Shard& shard) { shard.OpenChild(child, child_span, origin); });
  }
}

// Then an ancestor of the range is here, and has yet to apply the split.
bool Inventory::OtherCovers(const RangeRoute& route) const {
  return std::ranges::any_of(held_, [&](const auto& other) {
    return other.first != route.id && other.second.Contains(route.span.from);
  });
}

void Inventory::SaveHistory() {
  if (saved_changes_ != changes_ && !std::exchange(saving_, true)) {
    save_([this, changes = changes_](const Status& saved) {
      saving_ = false;
      saved_changes_ = saved ? changes : saved_changes_;
    });
  }
}

void Inventory::Reconcile(const RoutingTable& map, NodeId self) {
  if (history_.unknown_through == ReplicaHistory::kAllRanges) {
    history_.unknown_through = HighestRangeId(map);
    ++changes_;
  }
  SaveHistory();
  for (const RangeRoute& route : map.ranges) {
    const bool wanted = route.Involves(self);
    if (wanted == held_.contains(route.id) || OtherCovers(route)) {
      continue;
    }
    if (wanted) {
      const bool sound = route.id > history_.unknown_through && !history_.held.contains(route.id);
      held_[route.id] = route.span;
      shards_.RunOn(route.id, [route, sound](Shard& shard) { shard.CreateReplica(route, sound); });
    } else if (saved_changes_ == changes_) {
      shards_.RunOn(route.id, [route](Shard& shard) { shard.DropReplica(route); });
    }
  }
}

}  // namespace spinnaker
