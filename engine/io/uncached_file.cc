#include "engine/io/uncached_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>

#include "engine/io/block_device.h"

namespace spinnaker {
namespace {

class UncachedFile final : public MappedFile {
 public:
  UncachedFile(int descriptor, std::string path)
      : descriptor_(descriptor), path_(std::move(path)) {}
  UncachedFile(const UncachedFile&) = delete;
  UncachedFile& operator=(const UncachedFile&) = delete;
  ~UncachedFile() override { close(descriptor_); }

  Status Measure() {
    struct stat status{};
    if (fstat(descriptor_, &status) != 0) {
      return Fail(FileError("examine", path_, errno));
    }
    size_ = status.st_size;
    return {};
  }

  [[nodiscard]] uint64_t size() const override { return size_; }

  [[nodiscard]] bool Resident(uint64_t /*offset*/, size_t /*length*/) const override {
    return false;
  }

  Status Read(uint64_t offset, size_t length, char* to) const override {
    if (offset > size_ || length > size_ - offset) {
      return CutShort(offset, length);
    }
    constexpr size_t kUnit = AlignedBuffer::kAlignment;
    const size_t skipped = offset % kUnit;
    const AlignedBuffer buffer((skipped + length + kUnit - 1) / kUnit * kUnit);
    for (size_t have = 0; have < skipped + length;) {
      const ssize_t got = pread(descriptor_, buffer.data() + have, buffer.size() - have,
                                static_cast<off_t>(offset - skipped + have));
      if (got < 0 && errno != EINTR) {
        const int error = errno;
        return Fail(FileError("read", fmt::format("{} at offset {}", path_, offset), error));
      }
      have += std::max<ssize_t>(got, 0);
      // Only the end of the file leaves part of a sector.
      if (have < skipped + length && (got == 0 || have % kSectorBytes != 0)) {
        return CutShort(offset, length);
      }
    }
    std::copy_n(buffer.data() + skipped, length, to);
    return {};
  }

 private:
  static constexpr size_t kSectorBytes = 512;

  [[nodiscard]] Status CutShort(uint64_t offset, size_t length) const {
    return Fail(Code::kCorrupt, fmt::format("{} is cut short: it lacks {} bytes at offset {}",
                                            path_, length, offset));
  }

  int descriptor_;
  std::string path_;
  uint64_t size_ = 0;
};

}  // namespace

Result<std::unique_ptr<MappedFile>> OpenUncachedFile(const std::string& path) {
  constexpr int kFlags = O_RDONLY | O_CLOEXEC | O_NONBLOCK;
  int descriptor = open(path.c_str(), kFlags | O_DIRECT);
  if (descriptor < 0 && errno == EINVAL) {
    descriptor = open(path.c_str(), kFlags);
  }
  if (descriptor < 0) {
    return Fail(FileError("open", path, errno));
  }
  auto file = std::make_unique<UncachedFile>(descriptor, path);
  SPIN_TRY(file->Measure());
  return file;
}

Error FileError(std::string_view action, std::string_view path, int error_number) {
  Error error = SystemError(fmt::format("cannot {} {}", action, path), error_number);
  // ext4 and XFS give the last two for an inode that is damaged.
  if (error_number == EIO || error_number == EUCLEAN || error_number == EBADMSG) {
    error.code = Code::kCorrupt;
  }
  return error;
}

}  // namespace spinnaker
