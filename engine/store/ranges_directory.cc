#include "engine/store/ranges_directory.h"

#include <fmt/core.h>

#include <charconv>

#include "engine/base/rare_path.h"
#include "engine/store/manifest.h"

namespace spinnaker {
namespace {

constexpr std::string_view kUnbornSuffix = ".new";
constexpr std::string_view kDoomedSuffix = ".gone";

// With its files. One that is not there is fine.
Status RemoveDirectory(FileSystem& files, const std::string& path) {
  const Result<std::vector<std::string>> names = files.List(path);
  if (!names) {
    return names.error().code == Code::kNotFound ? Status() : Fail(names.error());
  }
  for (const std::string& name : *names) {
    SPIN_TRY(files.Remove(fmt::format("{}/{}", path, name)));
  }
  return files.Remove(path);
}

}  // namespace

std::string RangesDirectory(const std::string& data_dir) { return data_dir + "/ranges"; }

std::string RangeDirectory(const std::string& data_dir, RangeId range) {
  return RangesDirectory(data_dir) + "/" + std::to_string(Raw(range));
}

std::string ParentDirectory(const std::string& path) {
  const size_t slash = path.rfind('/');
  return slash == std::string::npos ? "." : path.substr(0, std::max<size_t>(slash, 1));
}

std::optional<RangeId> RangeNamed(std::string_view name) {
  uint32_t id = 0;
  const auto [end, error] = std::from_chars(name.begin(), name.end(), id);
  return error == std::errc() && end == name.end() ? std::optional(RangeId{id}) : std::nullopt;
}

Status CreateRangeDirectory(FileSystem& files, const std::string& path,
                            const std::function<Status(const std::string&)>& fill) {
  if (const auto names = files.List(path); !names) {
    if (names.error().code != Code::kNotFound) {
      return Fail(names.error());
    }
    const std::string draft = path + std::string(kUnbornSuffix);
    SPIN_TRY(RemoveDirectory(files, draft));
    SPIN_TRY(files.MakeDirectory(draft));
    SPIN_TRY(fill(draft));
    SPIN_TRY(files.Rename(draft, path));
  }
  // Whoever renamed one that was there may have died before this.
  return files.SyncDirectory(ParentDirectory(path));
}

Status DestroyRangeDirectory(FileSystem& files, const std::string& path) {
  const std::string doomed = path + std::string(kDoomedSuffix);
  SPIN_TRY(RemoveDirectory(files, doomed));
  SPIN_TRY(files.Rename(path, doomed));
  SPIN_TRY(files.SyncDirectory(ParentDirectory(path)));
  return RemoveDirectory(files, doomed);
}

Status CleanRangesDirectory(FileSystem& files, const std::string& ranges_directory) {
  const Result<std::vector<std::string>> names = files.List(ranges_directory);
  if (!names) {
    return names.error().code == Code::kNotFound ? Status() : Fail(names.error());
  }
  // A rename that took a range away must not be undone once its files are gone.
  SPIN_TRY(files.SyncDirectory(ranges_directory));
  for (const std::string& name : *names) {
    if ((name.ends_with(kUnbornSuffix) || name.ends_with(kDoomedSuffix)) &&
        RangeNamed(name.substr(0, name.rfind('.')))) {
      SPIN_RARE("store.left_over_directory");
      SPIN_TRY(RemoveDirectory(files, fmt::format("{}/{}", ranges_directory, name)));
    }
  }
  return {};
}

Result<std::map<RangeId, std::string>> ListRanges(FileSystem& files,
                                                  const std::string& ranges_directory) {
  SPIN_ASSIGN(const std::vector<std::string> names, files.List(ranges_directory));
  std::map<RangeId, std::string> directories;
  for (const std::string& name : names) {
    if (const std::optional<RangeId> id = RangeNamed(name)) {
      directories[*id] = fmt::format("{}/{}", ranges_directory, name);
    }
  }
  return directories;
}

Result<std::map<RangeId, Lsn>> ReadFlushedLsns(FileSystem& files,
                                               const std::string& ranges_directory,
                                               bool survive_damage) {
  SPIN_ASSIGN(const auto ranges, ListRanges(files, ranges_directory));
  std::map<RangeId, Lsn> flushed;
  for (const auto& [id, directory] : ranges) {
    const Result<Manifest> manifest = Manifest::Read(files, directory);
    if (manifest) {
      flushed[id] = manifest->flushed;
    } else if (const Error& error = manifest.error();
               error.code != Code::kCorrupt && error.code != Code::kNotFound) {
      return Fail(error);
    } else if (survive_damage) {
      flushed[id] = {};
    } else {
      return Fail(Code::kCorrupt, error.message);
    }
  }
  return flushed;
}

}  // namespace spinnaker
