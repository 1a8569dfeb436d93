#include "engine/table/block_source.h"

#include <algorithm>

namespace spinnaker {
namespace {

// Small enough that the windows of a merge's inputs stay in the processor's cache together.
constexpr size_t kReadWindowBytes = 64 * kKiB;
constexpr size_t kReadAheadBytes = 1 * kMiB;

}  // namespace

Result<const BlockIndex*> SequentialSource::Root(const Table& table) {
  SPIN_ASSIGN(root_, table.ReadIndex(table.info().root));
  return &root_;
}

Result<const BlockIndex*> SequentialSource::Section(const Table& table, const BlockIndex& root,
                                                    size_t number) {
  const BlockHandle block = root.blocks[number];
  if (table.file() != nullptr) {
    // The disk works on the next section while this one is merged.
    const uint64_t start = number == 0 ? 0 : root.blocks[number - 1].end();
    table.file()->Prefetch(start, std::min(block.end() - start, kReadAheadBytes) + kReadAheadBytes);
  }
  SPIN_ASSIGN(section_, table.ReadIndex(block));
  return &section_;
}

Result<std::string_view> SequentialSource::Entries(const Table& table, BlockHandle block) {
  if (window_table_ != &table || block.offset < window_offset_ ||
      block.end() > window_offset_ + window_.size()) {
    const uint64_t left = table.file_bytes() - std::min(block.offset, table.file_bytes());
    window_table_ = nullptr;
    SPIN_TRY(table.Read(block.offset,
                        std::max<size_t>(block.size, std::min(left, kReadWindowBytes)), window_));
    window_table_ = &table;
    window_offset_ = block.offset;
  }
  return table.OpenEntries(block, window_.view().substr(block.offset - window_offset_, block.size),
                           scratch_);
}

}  // namespace spinnaker
