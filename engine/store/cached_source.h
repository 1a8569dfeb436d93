#pragma once

#include <string_view>
#include <vector>

#include "engine/store/index_cache.h"
#include "engine/store/warmer.h"
#include "engine/table/block_source.h"

namespace spinnaker {

// Blocks for reads on the loop: from the index cache, the running task's pins, or pages that are
// resident. Any other block fails with kCold, and is added to `misses`. Use it under an
// IndexCache::Hold.
class CachedSource final : public BlockSource {
 public:
  CachedSource(IndexCache& cache, Warmer& warmer, std::vector<Warmer::Miss>& misses,
               bool sequential);

  Result<const BlockIndex*> Root(const Table& table) override;
  Result<const BlockIndex*> Section(const Table& table, const BlockIndex& root,
                                    size_t number) override;
  Result<std::string_view> Entries(const Table& table, BlockHandle block) override;

  [[nodiscard]] size_t buffer_bytes() const { return stored_.capacity() + scratch_.capacity(); }
  void FreeBuffers();

 private:
  Result<const BlockIndex*> Index(const Table& table, BlockHandle block, size_t slot);
  Status Load(const Table& table, BlockHandle block, const Warmer::Pin* pin, ByteBuffer& to);

  IndexCache* cache_;
  Warmer* warmer_;
  std::vector<Warmer::Miss>* misses_;
  bool sequential_;
  IndexCache::Slots* slots_ = nullptr;  // Of the table whose root was asked for last.

  // The last data block, which the next read of a wide row is likely to want again.
  Uuid entries_table_;
  uint64_t entries_offset_ = 0;
  std::string_view entries_;
  ByteBuffer stored_;
  ByteBuffer scratch_;
};

}  // namespace spinnaker
