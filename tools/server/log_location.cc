#include "tools/server/log_location.h"

#include <fmt/core.h>

#include <algorithm>
#include <filesystem>

#include "engine/base/logging.h"
#include "engine/base/text.h"
#include "engine/io/direct_device.h"
#include "engine/log/log_file.h"
#include "tools/common/fresh_id.h"
#include "tools/common/lingering.h"
#include "tools/server/shard_thread.h"

namespace spinnaker {
namespace {

std::string LogFilePath(const ServeOptions& options) { return options.node.data_dir + "/log"; }
std::string DeviceLinkPath(const ServeOptions& options) {
  return options.node.data_dir + "/log-device";
}

// Empty if there is no link.
std::string LinkTarget(const std::string& link) {
  std::error_code no_link;
  return std::filesystem::read_symlink(link, no_link);
}

Result<std::unique_ptr<BlockDevice>> OpenFormatted(UringLoop& loop, const std::string& path) {
  auto device = OutwaitLingering(
      Code::kUnavailable, [&] { return OpenDirectDevice(path, DeviceAccess::kExclusive, &loop); });
  const Status formatted =
      device.and_then([](const auto& opened) { return ReadLogIdentity(*opened); })
          .map([](const LogIdentity&) {});
  if (formatted) {
    return device;
  }
  Error error = formatted.error();
  if (error.code == Code::kNotFound && error.message.find("log format") == std::string::npos) {
    error.message +=
        fmt::format("; check --log-device, or prepare it with 'spin-admin log format {}'", path);
  }
  return Fail(error.code == Code::kCorrupt ? error.code : Code::kInvalid, error.message);
}

Status CheckLogMayBeMade(const ServeOptions& options, const std::optional<Identity>& identity) {
  if (const std::string device = LinkTarget(DeviceLinkPath(options)); !device.empty()) {
    return Fail(Code::kInvalid,
                fmt::format("the log of {} is on {}; give --log-device. If that device is lost for "
                            "good, remove {} to go on with a new log",
                            options.node.data_dir, device, DeviceLinkPath(options)));
  }
  if (identity && identity->established && !identity->HasPeers() && !options.node.salvage) {
    return Fail(
        Code::kCorrupt,
        fmt::format("the log {} is missing, and there is no peer to recover from; put it back, or "
                    "pass --salvage to go on without the writes that only the log held",
                    LogFilePath(options)));
  }
  return {};
}

bool HoldsLog(const std::string& path, Uuid id) {
  const Result<LogIdentity> found =
      OpenDirectDevice(path, DeviceAccess::kReadOnly).and_then([](const auto& device) {
        return ReadLogIdentity(*device);
      });
  return found && found->id == id;
}

// Even after a clean stop, the latest writes are only in the log. Were every node given a new one
// at once, they would be lost.
Status CheckNoLogIsLeftBehind(const ServeOptions& options, const Identity& identity,
                              BlockDevice& device) {
  SPIN_ASSIGN(const LogIdentity given, ReadLogIdentity(device));
  if (!identity.established || given.owner || given.id == identity.log) {
    return {};
  }
  for (const std::string& path : {LogFilePath(options), DeviceLinkPath(options)}) {
    if (HoldsLog(path, identity.log)) {
      return Fail(Code::kInvalid,
                  fmt::format("{} is a new log, but the latest writes are in {}; check "
                              "--log-device. To change logs, one node at a time, remove {} first",
                              options.log_device, path, path));
    }
  }
  return {};
}

}  // namespace

Result<std::unique_ptr<BlockDevice>> OpenExistingLog(UringLoop& loop, const ServeOptions& options,
                                                     const std::optional<Identity>& identity) {
  if (!options.log_device.empty()) {
    SPIN_ASSIGN(auto device, OpenFormatted(loop, options.log_device));
    if (identity && !options.node.salvage) {
      SPIN_TRY(CheckNoLogIsLeftBehind(options, *identity, *device));
    }
    return device;
  }
  const std::string path = LogFilePath(options);
  std::error_code ignored;
  if (std::filesystem::symlink_status(path, ignored).type() ==
      std::filesystem::file_type::not_found) {
    SPIN_TRY(CheckLogMayBeMade(options, identity));
    return nullptr;
  }
  SPIN_ASSIGN(auto device, OpenFormatted(loop, path));
  const uint64_t asked = options.log_format.size_bytes;
  if (asked != 0 && asked / kMiB != device->size_bytes() / kMiB) {
    Warn("{} keeps its size of {}; --log-size applies only to a new log", path,
         FormatSize(device->size_bytes()));
  }
  return device;
}

Result<std::unique_ptr<BlockDevice>> MakeLogInDataDir(UringLoop& loop,
                                                      const ServeOptions& options) {
  const std::string path = LogFilePath(options);
  LogFormatOptions format = options.log_format;
  format.size_bytes =
      format.size_bytes != 0
          ? format.size_bytes
          : std::max<uint64_t>(kDefaultLogBytes, options.shards * kLogBytesPerShard);
  Info("writing a new log of {} at {}", FormatSize(format.size_bytes), path);
  if (Status made = CreateLogFile(path, FreshId(), format); !made) {
    made.error().message +=
        made.error().code == Code::kNoSpace ? "; free some space, or lower --log-size" : "";
    return Fail(made.error());
  }
  return OpenFormatted(loop, path);
}

Status NoteLogLocation(FileSystem& files, const ServeOptions& options) {
  const std::string link = DeviceLinkPath(options);
  std::error_code error;
  const std::string target = options.log_device.empty()
                                 ? ""
                                 : std::filesystem::absolute(options.log_device, error).string();
  const std::string before = LinkTarget(link);
  if (before == target || target == std::filesystem::absolute(link, error)) {
    return {};
  }
  if (!before.empty()) {
    SPIN_TRY(files.Remove(link));
  }
  if (!target.empty()) {
    std::filesystem::create_symlink(target, link, error);
  }
  if (error) {
    return Fail(SystemError("cannot make the link " + link, error.value()));
  }
  return files.SyncDirectory(options.node.data_dir);
}

}  // namespace spinnaker
