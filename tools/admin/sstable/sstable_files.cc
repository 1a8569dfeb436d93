#include "tools/admin/sstable/sstable_files.h"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>
#include <utility>

#include "engine/store/ranges_directory.h"
#include "engine/table/table.h"

namespace spinnaker {
namespace {

Result<TableGroup> ReadRangeOnce(FileSystem& files, const std::string& directory) {
  TableGroup group{directory, RangeNamed(std::filesystem::path(directory).filename().native()),
                   Manifest::Read(files, directory)};
  if (!group.manifest && group.manifest.error().code != Code::kCorrupt &&
      group.manifest.error().code != Code::kNotFound) {
    return Fail(Code::kInvalid, group.manifest.error().message);
  }
  SPIN_ASSIGN(const std::vector<std::string> names, files.List(directory));
  for (const std::string& name : names) {
    const std::string path = fmt::format("{}/{}", directory, name);
    if (name.ends_with(kSetAsideSuffix)) {
      group.set_aside.push_back(path);
    } else if (!group.manifest && name.ends_with(kTableSuffix)) {
      group.tables.push_back({path, files.Map(path)});
    }
  }
  for (size_t run = 0; group.manifest && run < group.manifest->runs.size(); ++run) {
    for (const Manifest::Listing& listing : group.manifest->runs[run]) {
      const std::string path = fmt::format("{}/{}", directory, TableFileName(listing.file_number));
      group.tables.push_back({path, files.Map(path), listing, run + 1});
    }
  }
  return group;
}

// A running node may replace tables between the reading of the manifest and their mapping.
Result<TableGroup> ReadRange(FileSystem& files, const std::string& directory) {
  for (int tries_left = 10;; --tries_left) {
    SPIN_ASSIGN(TableGroup group, ReadRangeOnce(files, directory));
    const auto unmapped =
        std::ranges::find_if(group.tables, [](const FoundTable& table) { return !table.file; });
    if (unmapped != group.tables.end() && unmapped->file.error().code != Code::kNotFound &&
        unmapped->file.error().code != Code::kCorrupt) {
      return Fail(Code::kInvalid, unmapped->file.error().message);
    }
    if (unmapped == group.tables.end() || !group.manifest || tries_left == 0 ||
        Manifest::Read(files, directory).value_or(Manifest()) == *group.manifest) {
      return group;
    }
  }
}

Status FindInDirectory(FileSystem& files, const std::string& path,
                       std::vector<TableGroup>& groups) {
  SPIN_ASSIGN(const std::vector<std::string> names, files.List(path));
  if (std::ranges::any_of(names, [](const std::string& name) {
        return name == kManifestName || name.ends_with(kTableSuffix);
      })) {
    SPIN_ASSIGN(groups.emplace_back(), ReadRange(files, path));
    return {};
  }
  const bool data_dir = std::ranges::count(names, "ranges") > 0;
  SPIN_ASSIGN(const auto ranges, ListRanges(files, data_dir ? path + "/ranges" : path));
  if (ranges.empty() && !data_dir) {
    return Fail(Code::kInvalid, fmt::format("{} holds no SSTables and no ranges; name a node's "
                                            "--data-dir, a range's directory or a .sst file",
                                            path));
  }
  for (const auto& [id, directory] : ranges) {
    SPIN_ASSIGN(groups.emplace_back(), ReadRange(files, directory));
  }
  return {};
}

Status FindAtPath(FileSystem& files, std::string path, std::vector<TableGroup>& groups) {
  if (std::error_code ignored; std::filesystem::is_directory(path, ignored)) {
    while (path.size() > 1 && path.back() == '/') {
      path.pop_back();
    }
    return FindInDirectory(files, path, groups);
  }
  if (std::filesystem::path(path).filename() == kManifestName) {
    return Fail(Code::kInvalid, path + " is a manifest, not an SSTable; name its directory");
  }
  SPIN_ASSIGN(auto file, files.Map(path));
  groups.emplace_back().tables.push_back({path, std::move(file)});
  return {};
}

}  // namespace

Result<TableInfo> FoundTable::ReadInfo() const {
  if (!file) {
    const bool missing = file.error().code == Code::kNotFound;
    return Fail(missing ? TableDamage(path, "the manifest lists it, and its file is missing")
                        : file.error());
  }
  SPIN_ASSIGN(TableInfo info, ReadTableInfo(**file, path));
  if (listing && listing->info != info) {
    return Fail(TableDamage(path, "it is not the table that the manifest lists"));
  }
  return info;
}

Result<std::vector<TableGroup>> FindTables(FileSystem& files,
                                           const std::vector<std::string>& paths) {
  std::vector<TableGroup> groups;
  for (const std::string& path : paths) {
    // A path that cannot be opened is bad input, which scripts must be able to tell from damage.
    if (const Status found = FindAtPath(files, path, groups); !found) {
      return Fail(Code::kInvalid, found.error().message);
    }
  }
  return groups;
}

}  // namespace spinnaker
