#pragma once

#include <memory>
#include <optional>
#include <span>
#include <string_view>

#include "engine/table/block_source.h"
#include "engine/table/entry.h"
#include "engine/table/entry_coding.h"
#include "engine/table/run.h"

namespace spinnaker {

// The data block that has the first entry of `table` at or after `key`. Nothing if there is no such
// entry, or if the filter shows that it is not what `probe` asks about.
Result<std::optional<BlockHandle>> FindBlock(const Table& table, std::string_view key,
                                             FilterProbe& probe, BlockSource& source);

// Walks consecutive slices of a run, which must outlive it.
class RunCursor final : public Cursor {
 public:
  RunCursor(std::span<const TableSlice> slices, std::unique_ptr<BlockSource> source);

  Status Seek(std::string_view key) override;
  Status Next() override;

 private:
  [[nodiscard]] const Table& table() const { return *slices_[slice_].table; }

  // Each goes to the first entry at or after `key` in the current slice, section or block.
  Status EnterSlice(std::string_view key);
  Status EnterSection(std::string_view key);
  Status EnterBlock(std::string_view key);

  std::span<const TableSlice> slices_;
  std::unique_ptr<BlockSource> source_;
  size_t slice_ = 0;
  const BlockIndex* root_ = nullptr;
  size_t section_number_ = 0;
  const BlockIndex* section_ = nullptr;
  size_t block_ = 0;
  EntryReader reader_;
};

}  // namespace spinnaker
