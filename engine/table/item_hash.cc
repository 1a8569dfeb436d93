#include "engine/table/item_hash.h"

#include <algorithm>
#include <utility>

#include "engine/base/prefetch.h"

namespace spinnaker {
namespace {

constexpr size_t kFewestHashSlots = 4;
constexpr size_t kHashSlotBytes = sizeof(uint32_t) + sizeof(uintptr_t);

uint32_t TagOf(uint64_t hash) { return static_cast<uint32_t>(hash >> 32) | 1; }

}  // namespace

size_t ItemHash::Part::SlotOf(uint32_t tag, std::string_view key) const {
  size_t slot = Home(tag);
  while (tags[slot] != 0 && (tags[slot] != tag || items[slot]->key() != key)) {
    slot = After(slot);
  }
  return slot;
}

void ItemHash::Prefetch(uint64_t hash) const {
  if (const Part& part = parts_[hash % kParts]; part.count > 0) {
    const size_t home = part.Home(TagOf(hash));
    spinnaker::Prefetch(&part.tags[home], 1);
    spinnaker::Prefetch(static_cast<const void*>(&part.items[home]), 1);
  }
}

MemtableItem* ItemHash::Insert(uint64_t hash, MemtableItem& item) {
  Part& part = parts_[hash % kParts];
  if (part.count >= part.tags.size() / 4 * 3) {
    Grow(part);
  }
  const size_t slot = part.SlotOf(TagOf(hash), item.key());
  if (part.tags[slot] != 0) {
    return part.items[slot];
  }
  part.tags[slot] = TagOf(hash);
  part.items[slot] = &item;
  ++part.count;
  return nullptr;
}

const MemtableItem* ItemHash::Find(uint64_t hash, std::string_view key) const {
  const Part& part = parts_[hash % kParts];
  if (part.count == 0) {
    return nullptr;
  }
  const size_t slot = part.SlotOf(TagOf(hash), key);
  return part.tags[slot] == 0 ? nullptr : part.items[slot];
}

void ItemHash::Grow(Part& part) {
  const size_t slots = std::max(kFewestHashSlots, 2 * part.tags.size());
  const Part old = std::exchange(
      part, {std::vector<uint32_t>(slots), std::vector<MemtableItem*>(slots), part.count});
  memory_bytes_ += (slots - old.tags.size()) * kHashSlotBytes;
  for (size_t from = 0; from < old.tags.size(); ++from) {
    if (old.tags[from] != 0) {
      size_t to = part.Home(old.tags[from]);
      while (part.tags[to] != 0) {
        to = part.After(to);
      }
      part.tags[to] = old.tags[from];
      part.items[to] = old.items[from];
    }
  }
}

}  // namespace spinnaker
