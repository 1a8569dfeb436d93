#pragma once

#include <array>
#include <cstddef>
#include <memory>
#include <optional>
#include <string_view>

#include "engine/table/arena.h"
#include "engine/table/entry.h"

namespace spinnaker {

// The newest entry for each key, in a B+tree whose nodes and entries live in an arena. Any number
// of threads may read it once nobody writes it. Put() and Settle() end all cursors.
class Memtable {
 public:
  Memtable() = default;
  Memtable(const Memtable&) = delete;
  Memtable& operator=(const Memtable&) = delete;

  // Replaces the entry with that key. Versions must not fall from one call to the next.
  // Entries join the tree in batches, whose cache misses overlap, so reads need Settle() first.
  void Put(const Entry& entry);
  void Settle();

  [[nodiscard]] std::optional<Entry> Find(std::string_view key) const;
  [[nodiscard]] std::unique_ptr<Cursor> NewCursor() const;

  [[nodiscard]] bool empty() const { return root_ == nullptr; }
  [[nodiscard]] bool has_row_tombstones() const { return has_row_tombstones_; }
  [[nodiscard]] Version min_version() const { return min_version_; }

  // Only Put() changes these.
  [[nodiscard]] size_t used_bytes() const { return used_bytes_; }
  [[nodiscard]] size_t held_bytes() const { return held_bytes_; }

 private:
  struct Item;
  struct Node;
  struct Branch;
  class LeafCursor;

  static constexpr size_t kBatchItems = 32;

  template <typename T>
  T* NewNode();
  const Item* NewItem(const Entry& entry);
  void InsertFromRoot(const Item& item);
  void SplitChild(Branch& parent, size_t index);
  [[nodiscard]] const Node* LeafFor(std::string_view key) const;

  Arena arena_;
  Node* root_ = nullptr;
  std::array<const Item*, kBatchItems> unsettled_{};
  size_t unsettled_count_ = 0;
  size_t used_bytes_ = 0;
  size_t held_bytes_ = 0;
  Version min_version_ = 0;
  bool has_row_tombstones_ = false;
};

}  // namespace spinnaker
