#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <vector>

#include "engine/store/directory.h"
#include "engine/store/shard_resources.h"
#include "engine/table/table_builder.h"

namespace spinnaker {

struct TableSizes {
  static TableSizes Of(const ShardResources& shard);

  uint64_t block_bytes = 0;
  uint64_t table_bytes = 0;
  uint64_t small_table_bytes = 0;  // A smaller one is not worth a file of its own.
};

// Writes ascending entries into new tables, for a flush or a merge. It blocks.
//
// It ends a table when that is full, and also at the head of a stream of ascending keys. What the
// stream adds later then overlaps no table, so merges can move it rather than write it again.
class RunWriter {
 public:
  // The entries' versions are at most `version_spread` apart.
  RunWriter(Directory& directory, TableSizes sizes, Pace& pace, uint64_t version_spread);
  RunWriter(const RunWriter&) = delete;
  RunWriter& operator=(const RunWriter&) = delete;
  ~RunWriter();  // Deletes the files that were not taken.

  Status Add(const Entry& entry);
  Status EndTable();

  // Whether the next entry would start a table because the last is full.
  [[nodiscard]] bool table_full() const {
    return builder_ && builder_->size() >= sizes_.table_bytes;
  }

  Result<std::vector<TableSlice>> Take();

 private:
  bool PassesStreamHead(const Entry& entry);
  Status StartTable();

  Directory* directory_;
  TableSizes sizes_;
  Pace* pace_;
  uint64_t version_jump_;
  std::optional<TableBuilder> builder_;
  std::vector<uint64_t> file_numbers_;
  std::vector<TableSlice> slices_;

  Version last_version_ = 0;
  uint64_t steady_entries_ = 0;  // Since versions last jumped.
  uint64_t steady_bytes_ = 0;
};

}  // namespace spinnaker
