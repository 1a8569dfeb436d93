#include "engine/store/index_cache.h"

#include <utility>

namespace spinnaker {

IndexCache::Slots& IndexCache::SlotsOf(Uuid table) {
  const auto [found, added] = by_id_.try_emplace(table);
  if (added) {
    found->second = tables_.insert(tables_.end(), {table, Slots(1)});
  }
  return found->second->slots;
}

void IndexCache::Fill(Slots& slots, size_t slot, BlockIndex index) {
  if (slot == 0) {
    slots.resize(1 + index.blocks.size());
  }
  bytes_ += index.memory_bytes();
  slots[slot].index = std::make_unique<const BlockIndex>(std::move(index));
}

void IndexCache::Forget(Uuid table) {
  if (const auto found = by_id_.find(table); found != by_id_.end()) {
    for (Slot& slot : found->second->slots) {
      Empty(slot);
    }
    tables_.erase(found->second);
    by_id_.erase(found);
  }
}

void IndexCache::Empty(Slot& slot) {
  if (slot.index) {
    bytes_ -= slot.index->memory_bytes();
    slot.index.reset();
  }
}

void IndexCache::Evict() {
  while (bytes_ > budget_bytes_) {
    Slots& slots = tables_.front().slots;
    if (hand_ >= slots.size()) {
      hand_ = 0;
      tables_.splice(tables_.end(), tables_, tables_.begin());
    } else if (Slot& slot = slots[hand_++]; !std::exchange(slot.used, false)) {
      Empty(slot);
    }
  }
}

}  // namespace spinnaker
