#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>
#include <vector>

#include "engine/table/memtable_item.h"

namespace spinnaker {

// Finds a memtable's item by its key. A key that is absent costs one cache miss. The table is in
// parts that grow one at a time, so no insertion takes long.
class ItemHash {
 public:
  // Starts fetching what Insert() will touch.
  void Prefetch(uint64_t hash) const;

  // Gives the item that has the key already, if there is one, and then changes nothing.
  MemtableItem* Insert(uint64_t hash, MemtableItem& item);

  [[nodiscard]] const MemtableItem* Find(uint64_t hash, std::string_view key) const;
  [[nodiscard]] size_t memory_bytes() const { return memory_bytes_; }

 private:
  static constexpr size_t kParts = 32;

  // Open addressing, with linear probes.
  struct Part {
    [[nodiscard]] size_t Home(uint32_t tag) const { return uint64_t{tag} * tags.size() >> 32; }
    [[nodiscard]] size_t After(size_t slot) const { return (slot + 1) & (tags.size() - 1); }

    // The slot that has the key, or else the free one where it belongs.
    [[nodiscard]] size_t SlotOf(uint32_t tag, std::string_view key) const;

    std::vector<uint32_t> tags;  // 0 marks a free slot.
    std::vector<MemtableItem*> items;
    size_t count = 0;
  };

  void Grow(Part& part);

  std::array<Part, kParts> parts_;
  size_t memory_bytes_ = 0;
};

}  // namespace spinnaker
