#include "engine/store/run_writer.h"

#include <algorithm>
#include <utility>

namespace spinnaker {

TableSizes TableSizes::Of(const ShardResources& shard) {
  const uint64_t table_bytes = shard.space.TableBytes(shard.options.table_bytes);
  return {shard.options.block_bytes, table_bytes,
          std::min(shard.options.memtable_bytes / 16, table_bytes / 4)};
}

RunWriter::RunWriter(Directory& directory, TableSizes sizes, Pace& pace, uint64_t version_spread)
    : directory_(&directory), sizes_(sizes), pace_(&pace), version_jump_(version_spread / 2) {}

RunWriter::~RunWriter() {
  for (const uint64_t number : file_numbers_) {
    if (directory_->CheckOpen()) {
      directory_->files().Remove(directory_->PathOf(TableFileName(number)));
    }
  }
}

// Along a stream, versions rise steadily with the keys, and then fall to those of the next stream's
// oldest entries. Among random keys they jump all the time.
bool RunWriter::PassesStreamHead(const Entry& entry) {
  constexpr uint64_t kLeastStreamEntries = 128;
  const Version last = std::exchange(last_version_, entry.version());
  const bool falls = last > entry.version() + version_jump_;
  const bool passes =
      falls && steady_entries_ >= kLeastStreamEntries && steady_bytes_ >= sizes_.small_table_bytes;
  const bool jumps = falls || entry.version() > last + version_jump_;
  steady_entries_ = jumps ? 0 : steady_entries_ + 1;
  steady_bytes_ = jumps ? 0 : steady_bytes_ + entry.key.size() + entry.value.size();
  return passes;
}

Status RunWriter::Add(const Entry& entry) {
  if (PassesStreamHead(entry) || table_full()) {
    SPIN_TRY(EndTable());
  }
  if (!builder_) {
    SPIN_TRY(StartTable());
  }
  pace_->OnWritten(entry.key.size() + entry.value.size());
  return builder_->Add(entry);
}

Status RunWriter::StartTable() {
  SPIN_TRY(directory_->CheckOpen());
  const uint64_t number = file_numbers_.emplace_back(directory_->NewNumber());
  SPIN_ASSIGN(auto file, directory_->files().Create(directory_->PathOf(TableFileName(number))));
  builder_.emplace(std::move(file), directory_->NewTableId(number), sizes_.block_bytes);
  return {};
}

Status RunWriter::EndTable() {
  if (!builder_) {
    return {};
  }
  SPIN_ASSIGN(TableInfo info, builder_->Finish());
  builder_.reset();
  SPIN_ASSIGN(TableSlice slice, directory_->OpenTable({file_numbers_.back(), "", std::move(info)}));
  slices_.push_back(std::move(slice));
  return {};
}

Result<std::vector<TableSlice>> RunWriter::Take() {
  SPIN_TRY(EndTable());
  file_numbers_.clear();
  return std::move(slices_);
}

}  // namespace spinnaker
