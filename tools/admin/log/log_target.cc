#include "tools/admin/log/log_target.h"

#include <blkid/blkid.h>
#include <fcntl.h>
#include <fmt/core.h>
#include <linux/fs.h>
#include <sys/ioctl.h>
#include <unistd.h>

#include <cerrno>
#include <filesystem>

#include "engine/base/text.h"
#include "engine/io/direct_device.h"
#include "engine/log/layout.h"
#include "engine/log/log_file.h"
#include "tools/common/fresh_id.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

using DevicePointer = std::unique_ptr<BlockDevice>;

// Finds and wipes what libblkid knows: file systems, partition tables, RAID and LVM members, swap.
class Signatures {
 public:
  Signatures(std::string path, int access)
      : path_(std::move(path)), descriptor_(open(path_.c_str(), access | O_CLOEXEC)) {}
  Signatures(const Signatures&) = delete;
  Signatures& operator=(const Signatures&) = delete;
  ~Signatures() {
    blkid_free_probe(probe_);
    close(descriptor_);
  }

  // What the next one is, in words. Empty after the last.
  Result<std::string> Next() {
    const int outcome = probe_ != nullptr || Start() ? blkid_do_probe(probe_) : -1;
    if (outcome < 0) {
      return Fail(SystemError("cannot find out what " + path_ + " holds", errno));
    }
    if (outcome > 0) {
      return "";
    }
    if (const std::string table = Value("PTTYPE"); !table.empty()) {
      return fmt::format("a partition table ({})", table);
    }
    return Value("USAGE") == "filesystem" ? fmt::format("a file system ({})", Value("TYPE"))
                                          : fmt::format("a signature of {}", Value("TYPE"));
  }

  Status WipeAll() {
    while (true) {
      SPIN_ASSIGN(const std::string found, Next());
      if (found.empty()) {
        return {};
      }
      if (blkid_do_wipe(probe_, 0) != 0) {
        return Fail(SystemError(fmt::format("cannot wipe {} from {}", found, path_), errno));
      }
    }
  }

  // This fails harmlessly on a device that cannot have partitions.
  void DropKernelPartitions() const { ioctl(descriptor_, BLKRRPART); }

 private:
  bool Start() {
    probe_ = descriptor_ < 0 ? nullptr : blkid_new_probe();
    if (probe_ == nullptr || blkid_probe_set_device(probe_, descriptor_, 0, 0) != 0) {
      return false;
    }
    blkid_probe_set_superblocks_flags(
        probe_, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE | BLKID_SUBLKS_MAGIC | BLKID_SUBLKS_BADCSUM);
    blkid_probe_enable_partitions(probe_, 1);
    blkid_probe_set_partitions_flags(probe_, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
    return true;
  }

  std::string Value(const char* name) const {
    const char* value = nullptr;
    return blkid_probe_lookup_value(probe_, name, &value, nullptr) == 0 ? Printable(value) : "";
  }

  std::string path_;
  int descriptor_;
  blkid_probe probe_ = nullptr;
};

// A file that is not blank at its start is somebody's, whether or not libblkid knows its kind.
Result<bool> StartsBlank(BlockDevice& file) {
  if (file.size_bytes() < wal::kPageBytes) {
    return file.size_bytes() == 0;
  }
  const AlignedBuffer start(
      std::min<uint64_t>(256 * kKiB, file.size_bytes() / wal::kPageBytes * wal::kPageBytes));
  SPIN_TRY(file.ReadNow(0, {start.data(), start.size()}));
  return std::string_view(start.data(), start.size()).find_first_not_of('\0') == std::string::npos;
}

// Empty if it holds nothing of worth.
Result<std::string> DescribeOccupant(BlockDevice& device, bool raw) {
  const auto log = ReadLogIdentity(device);
  if (log) {
    return log->owner ? "the Spinnaker log of " + wal::Describe(*log->owner) : "a Spinnaker log";
  }
  if (log.error().code == Code::kIo) {
    return Fail(log.error());
  }
  if (log.error().code != Code::kNotFound) {
    return "a Spinnaker log that is damaged, or of a newer version";
  }
  if (device.size_bytes() == 0) {
    return "";
  }
  SPIN_ASSIGN(std::string found, Signatures(device.path(), O_RDONLY).Next());
  if (!found.empty() || raw) {
    return found;
  }
  SPIN_ASSIGN(const bool blank, StartsBlank(device));
  return blank ? "" : "other data";
}

Result<DevicePointer> OpenTarget(const std::string& path, UringLoop* loop) {
  return OpenDirectDevice(path, DeviceAccess::kExclusive, loop).map_error([](Error error) {
    return Error{Code::kInvalid, std::move(error.message)};
  });
}

Status CheckTargetSize(const std::string& path, const LogFormatOptions& options, uint64_t most) {
  if (options.size_bytes > most || options.size_bytes < kMinLogBytes) {
    const uint64_t has = std::min(most, options.size_bytes);
    return Fail(Code::kInvalid,
                fmt::format("{} holds only {}, and the log needs {}", path, FormatSize(has),
                            FormatSize(std::max(options.size_bytes, kMinLogBytes))));
  }
  SPIN_TRY(wal::PlanGeometry(options.size_bytes, options.segment_bytes, wal::kPageBytes));
  return {};
}

Status FormatNewFile(const std::string& path, LogFormatOptions options) {
  std::error_code ignored;
  const std::string full = std::filesystem::absolute(path, ignored).lexically_normal();
  if (full.starts_with("/dev/") && !full.starts_with("/dev/shm/")) {
    return Fail(Code::kInvalid, fmt::format("there is no device {}; check its name", path));
  }
  options.size_bytes = options.size_bytes != 0 ? options.size_bytes : kDefaultLogBytes;
  Progress progress("writing " + path, options.size_bytes, Progress::Unit::kBytes);
  return CreateLogFile(path, FreshId(), options, [&](uint64_t done) { progress.Update(done); })
      .map_error([](const Error& error) {
        return Error{error.code == Code::kNotFound ? Code::kInvalid : error.code, error.message};
      });
}

// In place, so that the file keeps its owner and its links.
Status FormatOldFile(DevicePointer file, LogFormatOptions options) {
  const std::string path = file->path();
  if (options.size_bytes == 0) {
    options.size_bytes = file->size_bytes() >= kMinLogBytes ? file->size_bytes() : kDefaultLogBytes;
  }
  SPIN_TRY(CheckTargetSize(path, options, UINT64_MAX));
  if (options.size_bytes != file->size_bytes()) {
    std::error_code error;
    std::filesystem::resize_file(path, options.size_bytes, error);
    if (error) {
      return Fail(SystemError("cannot resize " + path, error.value()));
    }
    file.reset();
    SPIN_ASSIGN(file, OpenTarget(path, nullptr));
  }
  Progress progress("writing " + path, options.size_bytes, Progress::Unit::kBytes);
  SPIN_TRY(FillWithZeros(*file, [&](uint64_t done) { progress.Update(done); }));
  return FormatLog(*file, FreshId(), options);
}

Status FormatRawDevice(DevicePointer device, LogFormatOptions options) {
  const std::string path = device->path();
  options.size_bytes = options.size_bytes != 0 ? options.size_bytes : device->size_bytes();
  SPIN_TRY(CheckTargetSize(path, options, device->size_bytes()));
  // A signature at the far end, such as a backup GPT, would invite other tools to "repair" it.
  Signatures signatures(path, O_RDWR);
  SPIN_TRY(signatures.WipeAll());
  SPIN_TRY(FormatLog(*device, FreshId(), options));
  device.reset();
  signatures.DropKernelPartitions();
  return {};
}

Status FormatExisting(const std::string& path, const LogFormatOptions& options, bool force) {
  SPIN_ASSIGN(DevicePointer device, OpenTarget(path, nullptr));
  std::error_code ignored;
  const bool raw = std::filesystem::is_block_file(path, ignored);
  if (!force) {
    SPIN_ASSIGN(const std::string occupant, DescribeOccupant(*device, raw));
    if (!occupant.empty()) {
      return Fail(Code::kExists,
                  fmt::format("{} holds {}; to destroy that, add --force", path, occupant));
    }
  }
  return raw ? FormatRawDevice(std::move(device), options)
             : FormatOldFile(std::move(device), options);
}

}  // namespace

Result<DevicePointer> FormatTarget(const std::string& path, LogFormatOptions options, bool force,
                                   UringLoop* loop) {
  std::error_code ignored;
  const bool missing = std::filesystem::symlink_status(path, ignored).type() ==
                       std::filesystem::file_type::not_found;
  SPIN_TRY(missing ? FormatNewFile(path, options) : FormatExisting(path, options, force));
  return OpenTarget(path, loop);
}

}  // namespace spinnaker
