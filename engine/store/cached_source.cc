#include "engine/store/cached_source.h"

#include <utility>

namespace spinnaker {
namespace {

constexpr size_t kMostMisses = 64;
constexpr uint64_t kMostMissedBytes = 8 * kMiB;

// Whether one more block may be fetched together with these.
bool HasRoomForMiss(const std::vector<Warmer::Miss>& misses) {
  uint64_t bytes = 0;
  for (const Warmer::Miss& miss : misses) {
    bytes += miss.block.size;
  }
  return misses.size() < kMostMisses && bytes < kMostMissedBytes;
}

}  // namespace

CachedSource::CachedSource(IndexCache& cache, Warmer& warmer, std::vector<Warmer::Miss>& misses,
                           bool sequential)
    : cache_(&cache), warmer_(&warmer), misses_(&misses), sequential_(sequential) {}

Result<const BlockIndex*> CachedSource::Root(const Table& table) {
  slots_ = &cache_->SlotsOf(table.info().id);
  return Index(table, table.info().root, 0);
}

Result<const BlockIndex*> CachedSource::Section(const Table& table, const BlockIndex& root,
                                                size_t number) {
  return Index(table, root.blocks[number], number + 1);
}

Result<const BlockIndex*> CachedSource::Index(const Table& table, BlockHandle block, size_t slot) {
  // The pin is used even on a hit: the cache may have lost the index by the next try.
  const Warmer::Pin* const pin = warmer_->Use(table, block);
  if (!(*slots_)[slot].index) {
    ByteBuffer stored;
    SPIN_TRY(Load(table, block, pin, stored));
    SPIN_ASSIGN(BlockIndex index, table.OpenIndex(block, stored.view()));
    cache_->Fill(*slots_, slot, std::move(index));
  }
  (*slots_)[slot].used = true;
  return (*slots_)[slot].index.get();
}

Result<std::string_view> CachedSource::Entries(const Table& table, BlockHandle block) {
  const Warmer::Pin* const pin = warmer_->Use(table, block);
  if (entries_.empty() || entries_table_ != table.info().id || entries_offset_ != block.offset) {
    entries_ = {};
    SPIN_TRY(Load(table, block, pin, stored_));
    SPIN_ASSIGN(entries_, table.OpenEntries(block, stored_.view(), scratch_));
    entries_table_ = table.info().id;
    entries_offset_ = block.offset;
  }
  return entries_;
}

Status CachedSource::Load(const Table& table, BlockHandle block, const Warmer::Pin* pin,
                          ByteBuffer& to) {
  if (pin != nullptr) {
    to.Assign(pin->stored.view());
    return pin->status;
  }
  if (table.Resident(block) || warmer_->may_block()) {
    return table.Read(block.offset, block.size, to);
  }
  if (misses_->empty() || (HasRoomForMiss(*misses_) && misses_->back().block != block)) {
    misses_->push_back({table.weak_from_this(), block, sequential_});
  }
  return Fail(Code::kCold, "a cold block");
}

void CachedSource::FreeBuffers() {
  entries_ = {};
  stored_ = {};
  scratch_ = {};
}

}  // namespace spinnaker
