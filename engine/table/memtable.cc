#include "engine/table/memtable.h"

#include <span>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/checksum.h"

namespace spinnaker {

void Memtable::Put(const Entry& entry) {
  has_row_tombstones_ = has_row_tombstones_ || entry.deletes_row();
  if (empty()) {
    min_version_ = entry.version();
  }
  unsettled_[unsettled_count_++] = {Checksum(entry.key), &MemtableItem::Create(arena_, entry)};
  if (unsettled_count_ == unsettled_.size()) {
    Settle();
  }
  used_bytes_ = arena_.used_bytes() + hash_.memory_bytes();
  held_bytes_ = arena_.held_bytes() + hash_.memory_bytes();
}

void Memtable::Settle() {
  const auto batch = std::span(unsettled_).first(std::exchange(unsettled_count_, 0));
  for (const Unsettled& one : batch) {
    hash_.Prefetch(one.hash);
  }
  std::array<const MemtableItem*, ItemTree::kMaxBatchItems> fresh;
  size_t count = 0;
  for (const auto& [hash, item] : batch) {
    if (MemtableItem* const first = hash_.Insert(hash, *item)) {
      first->SetLatest(*item);
    } else {
      fresh[count++] = item;
    }
  }
  tree_.Insert(std::span(fresh).first(count));
}

std::optional<Entry> Memtable::Find(std::string_view key) const {
  SPIN_CHECK(unsettled_count_ == 0);
  const MemtableItem* const item = empty() ? nullptr : hash_.Find(Checksum(key), key);
  return item == nullptr ? std::nullopt : std::optional(item->latest().entry());
}

std::unique_ptr<Cursor> Memtable::NewCursor() const {
  SPIN_CHECK(unsettled_count_ == 0);
  return tree_.NewCursor();
}

}  // namespace spinnaker
