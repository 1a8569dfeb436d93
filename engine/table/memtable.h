#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>

#include "engine/table/arena.h"
#include "engine/table/entry.h"
#include "engine/table/item_hash.h"
#include "engine/table/item_tree.h"

namespace spinnaker {

// The newest entry for each key, in an arena, with a hash table for look-ups and a tree for scans.
// Any number of threads may read it once nobody writes it. Put() and Settle() end all cursors.
class Memtable {
 public:
  Memtable() = default;
  Memtable(const Memtable&) = delete;
  Memtable& operator=(const Memtable&) = delete;

  // Replaces the entry with that key. Versions must not fall from one call to the next.
  // Entries are indexed in batches, whose cache misses overlap, so reads need Settle() first.
  void Put(const Entry& entry);
  void Settle();

  [[nodiscard]] std::optional<Entry> Find(std::string_view key) const;
  [[nodiscard]] std::unique_ptr<Cursor> NewCursor() const;

  [[nodiscard]] bool empty() const { return used_bytes_ == 0; }
  [[nodiscard]] bool has_row_tombstones() const { return has_row_tombstones_; }
  [[nodiscard]] Version min_version() const { return min_version_; }

  // Only Put() changes these.
  [[nodiscard]] size_t used_bytes() const { return used_bytes_; }
  [[nodiscard]] size_t held_bytes() const { return held_bytes_; }

 private:
  struct Unsettled {
    uint64_t hash;
    MemtableItem* item;
  };

  Arena arena_;
  ItemHash hash_;
  ItemTree tree_{arena_};
  std::array<Unsettled, ItemTree::kMaxBatchItems> unsettled_{};
  size_t unsettled_count_ = 0;
  size_t used_bytes_ = 0;
  size_t held_bytes_ = 0;
  Version min_version_ = 0;
  bool has_row_tombstones_ = false;
};

}  // namespace spinnaker
