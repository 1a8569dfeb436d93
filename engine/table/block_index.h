#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/table/block.h"
#include "engine/table/key_search.h"

namespace spinnaker {

// What a read asks a filter about. Hashes are computed once, however many tables are asked.
class FilterProbe {
 public:
  // With an empty `key`, it asks about any entry of the row.
  FilterProbe(std::string_view row, std::string_view key) : row_(row), key_(key) {}

  [[nodiscard]] bool has_key() const { return !key_.empty(); }
  uint64_t row_hash();
  uint64_t key_hash();

 private:
  std::string_view row_;
  std::string_view key_;
  std::optional<uint64_t> row_hash_;
  std::optional<uint64_t> key_hash_;
};

// An SSTable's index has two levels, so that a read needs little of it in memory. The root lists
// the section indexes. Each of those lists the data blocks just before it, and has their filter.
struct BlockIndex {
  // Nothing if `payload` is malformed.
  static std::optional<BlockIndex> Decode(std::string_view payload);

  [[nodiscard]] bool MayContain(FilterProbe& probe) const;
  [[nodiscard]] size_t memory_bytes() const;

  SortedKeys last_keys;  // Of each block. There is at least one.
  std::vector<BlockHandle> blocks;
  std::string filter;         // Of row keys. The root has none.
  bool filters_keys = false;  // The filter has whole keys too, since rows are wide here.
};

class BlockIndexBuilder {
 public:
  void Add(std::string_view last_key, BlockHandle block);

  [[nodiscard]] size_t count() const { return blocks_.size(); }
  [[nodiscard]] size_t key_bytes() const { return keys_.size(); }

  // Gives the payload, and starts anew. At least one block must have been added.
  std::string Finish(std::string_view filter, bool filters_keys);

 private:
  std::string keys_;  // Each with its length.
  size_t prefix_size_ = 0;
  std::vector<BlockHandle> blocks_;
};

}  // namespace spinnaker
