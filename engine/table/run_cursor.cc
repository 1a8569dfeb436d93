#include "engine/table/run_cursor.h"

#include <algorithm>
#include <utility>

namespace spinnaker {
namespace {

// The block of `index` that `key` belongs in. The level above has promised that there is one.
Result<size_t> BlockNumberFor(const Table& table, const BlockIndex& index, std::string_view key) {
  const size_t number = index.last_keys.LowerBound(key);
  if (number == index.blocks.size()) {
    return table.Condemn(TableDamage(table.path(), "its indexes disagree on its keys"));
  }
  return number;
}

}  // namespace

Result<std::optional<BlockHandle>> FindBlock(const Table& table, std::string_view key,
                                             FilterProbe& probe, BlockSource& source) {
  SPIN_ASSIGN(const BlockIndex* root, source.Root(table));
  const size_t section_number = root->last_keys.LowerBound(key);
  if (section_number == root->blocks.size()) {
    return std::nullopt;
  }
  SPIN_ASSIGN(const BlockIndex* section, source.Section(table, *root, section_number));
  if (!section->MayContain(probe)) {
    return std::nullopt;
  }
  section->last_keys.PrefetchSearch();
  SPIN_ASSIGN(const size_t block, BlockNumberFor(table, *section, key));
  return section->blocks[block];
}

RunCursor::RunCursor(std::span<const TableSlice> slices, std::unique_ptr<BlockSource> source)
    : slices_(slices), source_(std::move(source)) {}

Status RunCursor::Seek(std::string_view key) {
  valid_ = false;
  slice_ = std::partition_point(slices_.begin(), slices_.end(),
                                [key](const TableSlice& slice) { return slice.largest() < key; }) -
           slices_.begin();
  return EnterSlice(key);
}

Status RunCursor::Next() {
  valid_ = reader_.Next(entry_);
  if (valid_) {
    return {};
  }
  if (reader_.malformed()) {
    return table().CondemnBlock(section_->blocks[block_], "has a malformed entry");
  }
  if (++block_ < section_->blocks.size()) {
    return EnterBlock({});
  }
  if (++section_number_ < root_->blocks.size()) {
    return EnterSection({});
  }
  ++slice_;
  return EnterSlice({});
}

Status RunCursor::EnterSlice(std::string_view key) {
  if (slice_ == slices_.size()) {
    return {};
  }
  key = std::max<std::string_view>(key, slices_[slice_].from);
  SPIN_ASSIGN(root_, source_->Root(table()));
  SPIN_ASSIGN(section_number_, BlockNumberFor(table(), *root_, key));
  return EnterSection(key);
}

Status RunCursor::EnterSection(std::string_view key) {
  SPIN_ASSIGN(section_, source_->Section(table(), *root_, section_number_));
  SPIN_ASSIGN(block_, BlockNumberFor(table(), *section_, key));
  return EnterBlock(key);
}

Status RunCursor::EnterBlock(std::string_view key) {
  const BlockHandle block = section_->blocks[block_];
  SPIN_ASSIGN(const std::string_view entries, source_->Entries(table(), block));
  reader_.Reset(entries);
  valid_ = reader_.SkipTo(key, entry_);
  if (!valid_) {
    return table().CondemnBlock(block, "lacks the key that its index names");
  }
  return {};
}

}  // namespace spinnaker
