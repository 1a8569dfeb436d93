#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/result.h"
#include "tools/admin/sstable/sstable_files.h"
#include "tools/common/json_writer.h"

// spin-admin sstable. Each command reports all that it can, and then fails if it met damage.
namespace spinnaker {

struct SstableDumpOptions {
  std::optional<std::string> table;
  std::optional<std::string> key;
  std::string prefix;
  uint64_t limit = 0;  // 0: none.
  bool whole_values = false;
};

Status ShowSstables(const std::vector<TableGroup>& groups, bool json);
Status DumpSstables(const std::vector<TableGroup>& groups, const SstableDumpOptions& options,
                    bool json);
Status VerifySstables(const std::vector<TableGroup>& groups, bool json);

// Writes the fields table, key and column of an entry's key. A row's tombstone has a null column.
void WriteEntryKey(JsonWriter& json, std::string_view key);

// The outcome of a command that has reported `files` damaged files.
Status DamagedFiles(size_t files);

}  // namespace spinnaker
