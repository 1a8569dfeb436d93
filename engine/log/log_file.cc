#include "engine/log/log_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <cstring>
#include <filesystem>

#include "engine/base/text.h"
#include "engine/io/direct_device.h"
#include "engine/log/layout.h"

namespace spinnaker {
namespace {

// Opens `path`, and runs `step`, which gives 0 or an error number.
Status WithDescriptor(const std::string& path, int flags, std::string_view what,
                      const std::function<int(int)>& step) {
  const int descriptor = open(path.c_str(), flags | O_CLOEXEC, 0600);
  const int failure = descriptor < 0 ? errno : step(descriptor);
  if (descriptor >= 0) {
    close(descriptor);
  }
  if (failure != 0) {
    return Fail(SystemError(what, failure));
  }
  return {};
}

Status BuildLogFile(const std::string& path, Uuid id, const LogFormatOptions& options,
                    const FillProgress& progress) {
  const uint64_t size = options.size_bytes / AlignedBuffer::kAlignment * AlignedBuffer::kAlignment;
  SPIN_TRY(WithDescriptor(
      path, O_WRONLY | O_CREAT | O_TRUNC,
      fmt::format("cannot create a log of {} at {}", FormatSize(size), path),
      [&](int descriptor) { return posix_fallocate(descriptor, 0, static_cast<off_t>(size)); }));
  SPIN_ASSIGN(const auto device, OpenDirectDevice(path, DeviceAccess::kExclusive));
  SPIN_TRY(FillWithZeros(*device, progress));
  return FormatLog(*device, id, {.segment_bytes = options.segment_bytes});
}

}  // namespace

Status FillWithZeros(BlockDevice& device, const FillProgress& progress) {
  const uint64_t size = device.size_bytes() / device.block_bytes() * device.block_bytes();
  const AlignedBuffer zeros(4 * kMiB);
  std::memset(zeros.data(), 0, zeros.size());
  for (uint64_t written = 0; written < size;) {
    const size_t length = std::min<uint64_t>(zeros.size(), size - written);
    SPIN_TRY(device.WriteNow(written, {zeros.data(), length}));
    written += length;
    if (progress) {
      progress(written);
    }
  }
  return device.FlushNow();
}

Status CreateLogFile(const std::string& path, Uuid id, const LogFormatOptions& options,
                     const FillProgress& progress) {
  SPIN_TRY(wal::PlanGeometry(options.size_bytes, options.segment_bytes, AlignedBuffer::kAlignment));
  const std::string draft = path + ".unfinished";
  Status built = BuildLogFile(draft, id, options, progress);
  if (built && std::rename(draft.c_str(), path.c_str()) != 0) {
    built = Fail(SystemError(fmt::format("cannot rename {} to {}", draft, path), errno));
  }
  if (!built) {
    unlink(draft.c_str());
    return built;
  }
  const std::string directory = std::filesystem::path(path).replace_filename(".");
  return WithDescriptor(directory, O_RDONLY | O_DIRECTORY, "cannot sync the directory of " + path,
                        [](int descriptor) { return fsync(descriptor) == 0 ? 0 : errno; });
}

}  // namespace spinnaker
