#pragma once

#include <cstddef>
#include <memory>
#include <span>
#include <string_view>

#include "engine/table/arena.h"
#include "engine/table/entry.h"
#include "engine/table/memtable_item.h"

namespace spinnaker {

// Keeps a memtable's items in key order: a B+tree in the arena. Leaves are seldom in the
// processor's cache, so each has an unsorted tail, and an insertion touches only the end of that.
class ItemTree {
 public:
  static constexpr size_t kMaxBatchItems = 32;

  explicit ItemTree(Arena& arena) : arena_(&arena) {}

  // The keys must be new and differ. The cache misses of a batch overlap.
  void Insert(std::span<const MemtableItem* const> batch);

  // It gives the latest entry of each key, and lasts until the next Insert().
  [[nodiscard]] std::unique_ptr<Cursor> NewCursor() const;

 private:
  struct Node;
  struct Branch;
  class LeafCursor;

  template <typename T>
  T* NewNode();
  void InsertFromRoot(const MemtableItem& item);
  void SplitChild(Branch& parent, size_t index);
  [[nodiscard]] const Node* LeafFor(std::string_view key) const;

  Arena* arena_;
  Node* root_ = nullptr;
};

}  // namespace spinnaker
