#pragma once

#include <cstddef>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "engine/base/ids.h"
#include "engine/base/result.h"
#include "engine/io/file_system.h"
#include "engine/store/manifest.h"

// Finds the SSTables that a path stands for. Nothing is changed, and the node may be running.
namespace spinnaker {

struct FoundTable {
  // The footer, which must agree with the manifest if there is one.
  [[nodiscard]] Result<TableInfo> ReadInfo() const;

  std::string path;
  Result<std::unique_ptr<MappedFile>> file;
  std::optional<Manifest::Listing> listing;
  size_t run = 0;  // From 1 for the newest; 0 if no manifest lists it.
};

// A range's directory, or a file that was named by itself.
struct TableGroup {
  std::string directory;  // Empty for a file.
  std::optional<RangeId> range;
  Result<Manifest> manifest;
  std::vector<FoundTable> tables;      // Those of the manifest; all, if that is damaged.
  std::vector<std::string> set_aside;  // Damaged files that were replaced.
};

// Each path is an SSTable, a range's directory or a data directory.
Result<std::vector<TableGroup>> FindTables(FileSystem& files,
                                           const std::vector<std::string>& paths);

}  // namespace spinnaker
