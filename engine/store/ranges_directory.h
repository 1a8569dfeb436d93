#pragma once

#include <functional>
#include <map>
#include <optional>
#include <string>
#include <string_view>

#include "engine/base/ids.h"
#include "engine/base/result.h"
#include "engine/io/file_system.h"

// Range R of a data directory is in its ranges/R. That appears and disappears by a rename, so a
// crash never leaves half of one under its name. These block.
namespace spinnaker {

[[nodiscard]] std::string RangesDirectory(const std::string& data_dir);
[[nodiscard]] std::string RangeDirectory(const std::string& data_dir, RangeId range);
[[nodiscard]] std::string ParentDirectory(const std::string& path);
[[nodiscard]] std::optional<RangeId> RangeNamed(std::string_view name);

// Does nothing to one that exists. `fill` puts durable files into the directory that it is given.
Status CreateRangeDirectory(FileSystem& files, const std::string& path,
                            const std::function<Status(const std::string&)>& fill);

Status DestroyRangeDirectory(FileSystem& files, const std::string& path);

// Deletes what crashes have left of directories that were being created or destroyed.
Status CleanRangesDirectory(FileSystem& files, const std::string& ranges_directory);

Result<std::map<RangeId, std::string>> ListRanges(FileSystem& files,
                                                  const std::string& ranges_directory);

// How far each range is flushed. A manifest that is damaged or missing gives kCorrupt, or with
// `survive_damage` counts as nothing flushed, as it does when the store is opened.
Result<std::map<RangeId, Lsn>> ReadFlushedLsns(FileSystem& files,
                                               const std::string& ranges_directory,
                                               bool survive_damage);

}  // namespace spinnaker
