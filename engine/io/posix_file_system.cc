#include "engine/io/posix_file_system.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <sys/statvfs.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cstdio>
#include <filesystem>
#include <utility>

#include "engine/base/bounds.h"
#include "engine/base/checksum.h"
#include "engine/base/coding.h"
#include "engine/io/posix_mapped_file.h"
#include "engine/io/uncached_file.h"

namespace spinnaker {
namespace {

// The error of the system call that has just failed.
tl::unexpected<Error> CannotDo(std::string_view action, std::string_view path) {
  const int error = errno;
  return Fail(SystemError(fmt::format("cannot {} {}", action, path), error));
}

class PosixFile final : public WritableFile {
 public:
  static Result<std::unique_ptr<PosixFile>> Open(const std::string& path, int flags) {
    // O_NONBLOCK does nothing to a file, and keeps a FIFO that was named by mistake from hanging.
    const int descriptor = open(path.c_str(), flags | O_CLOEXEC | O_NONBLOCK, S_IRUSR | S_IWUSR);
    if (descriptor < 0 && flags == O_RDONLY) {
      return Fail(FileError("open", path, errno));
    }
    if (descriptor < 0) {
      return CannotDo((flags & O_CREAT) != 0 ? "create" : "open", path);
    }
    return std::make_unique<PosixFile>(descriptor, path);
  }

  PosixFile(int descriptor, std::string path) : descriptor_(descriptor), path_(std::move(path)) {}
  PosixFile(const PosixFile&) = delete;
  PosixFile& operator=(const PosixFile&) = delete;
  ~PosixFile() override { close(descriptor_); }

  Status Append(std::string_view bytes) override {
    while (!bytes.empty()) {
      const size_t room = kWriteBackBytes - size_ % kWriteBackBytes;
      const ssize_t written = write(descriptor_, bytes.data(), std::min(bytes.size(), room));
      if (written < 0 && errno != EINTR) {
        return CannotDo("write", path_);
      }
      if (written > 0) {
        bytes.remove_prefix(written);
        size_ += written;
        if (size_ % kWriteBackBytes == 0) {
          SPIN_TRY(WriteBack());
        }
      }
    }
    return {};
  }

  Status Sync() override { return fsync(descriptor_) == 0 ? Status() : CannotDo("sync", path_); }

  Result<std::unique_ptr<MappedFile>> Map() {
    struct stat status{};
    if (fstat(descriptor_, &status) != 0) {
      return Fail(FileError("examine", path_, errno));
    }
    if (!S_ISREG(status.st_mode)) {
      return Fail(Code::kInvalid, path_ + " is not a regular file");
    }
    return MapDescriptor(descriptor_, status.st_size, path_);
  }

  Result<std::string> ReadAll() {
    std::string contents;
    std::array<char, 16 * kKiB> buffer;
    while (const ssize_t got = read(descriptor_, buffer.data(), buffer.size())) {
      if (got > 0) {
        contents.append(buffer.data(), got);
      } else if (errno != EINTR) {
        return Fail(FileError("read", path_, errno));
      }
    }
    return contents;
  }

 private:
  static constexpr size_t kWriteBackBytes = 1 * kMiB;

  // Waits for the step before, and starts the one that has just filled: one is in flight at most.
  Status WriteBack() {
    // The wait consumes a write error, which fsync() would then not report.
    if (sync_file_range(descriptor_, 0, static_cast<off_t>(size_),
                        SYNC_FILE_RANGE_WAIT_BEFORE | SYNC_FILE_RANGE_WRITE) != 0 &&
        errno != ENOSYS) {
      return CannotDo("write", path_);
    }
    return {};
  }

  int descriptor_;
  std::string path_;
  uint64_t size_ = 0;
};

class PosixFileSystem final : public FileSystem {
 public:
  Result<std::unique_ptr<WritableFile>> Create(const std::string& path) override {
    return PosixFile::Open(path, O_WRONLY | O_CREAT | O_TRUNC);
  }

  Result<std::unique_ptr<MappedFile>> Map(const std::string& path) override {
    SPIN_ASSIGN(const auto file, PosixFile::Open(path, O_RDONLY));
    return file->Map();
  }

  Result<std::unique_ptr<MappedFile>> OpenUncached(const std::string& path) override {
    return OpenUncachedFile(path);
  }

  Result<uint64_t> Size(const std::string& path) override {
    struct stat status{};
    if (stat(path.c_str(), &status) != 0) {
      return Fail(FileError("examine", path, errno));
    }
    if (S_ISREG(status.st_mode) && status.st_uid == user_ && (status.st_mode & S_IRUSR) != 0) {
      return status.st_size;
    }
    return FileSystem::Size(path);
  }

  Result<std::string> ReadAll(const std::string& path) override {
    SPIN_ASSIGN(const auto file, PosixFile::Open(path, O_RDONLY));
    return file->ReadAll();
  }

  Status Rename(const std::string& from, const std::string& to) override {
    return std::rename(from.c_str(), to.c_str()) == 0 ? Status() : CannotDo("rename", from);
  }

  Status Link(const std::string& from, const std::string& to) override {
    return link(from.c_str(), to.c_str()) == 0 ? Status() : CannotDo("make a hard link to", from);
  }

  Status Remove(const std::string& path) override {
    return std::remove(path.c_str()) == 0 ? Status() : CannotDo("remove", path);
  }

  Status MakeDirectory(const std::string& path) override {
    std::filesystem::path reached = path.starts_with('/') ? "/" : ".";
    for (const std::filesystem::path& part : std::filesystem::path(path).relative_path()) {
      const std::string parent = reached;
      reached /= part;
      struct stat status{};
      if (stat(reached.c_str(), &status) == 0 && S_ISDIR(status.st_mode)) {
        continue;
      }
      // Another thread or process may be making the same parents.
      if (mkdir(reached.c_str(), S_IRWXU) != 0 &&
          (errno != EEXIST || stat(reached.c_str(), &status) != 0 || !S_ISDIR(status.st_mode))) {
        return CannotDo("create directory", reached.native());
      }
      SPIN_TRY(SyncDirectory(parent));
    }
    return {};
  }

  Status SyncDirectory(const std::string& path) override {
    SPIN_ASSIGN(const auto directory, PosixFile::Open(path, O_RDONLY | O_DIRECTORY));
    return directory->Sync();
  }

  Result<std::vector<std::string>> List(const std::string& directory) override {
    std::vector<std::string> names;
    std::error_code error;
    for (std::filesystem::directory_iterator entry(directory, error);
         !error && entry != std::filesystem::directory_iterator(); entry.increment(error)) {
      names.push_back(entry->path().filename());
    }
    if (error) {
      return Fail(SystemError("cannot list " + directory, error.value()));
    }
    std::sort(names.begin(), names.end());
    return names;
  }

  Result<DiskSpace> Space(const std::string& directory) override {
    struct statvfs status{};
    if (statvfs(directory.c_str(), &status) != 0) {
      return CannotDo("measure the free space of", directory);
    }
    return DiskSpace{status.f_blocks * status.f_frsize, status.f_bavail * status.f_frsize};
  }

  // The inode's number and birth time. The device's number may change with a reboot.
  Result<uint64_t> Fingerprint(const std::string& path) override {
    struct statx status{};
    if (statx(AT_FDCWD, path.c_str(), 0, STATX_INO | STATX_BTIME, &status) != 0) {
      return CannotDo("examine", path);
    }
    std::string identity;
    Encoder encoder(identity);
    encoder.Fixed(status.stx_ino);
    if ((status.stx_mask & STATX_BTIME) != 0) {
      encoder.Fixed(status.stx_btime.tv_sec).Fixed(status.stx_btime.tv_nsec);
    }
    return Checksum(identity);
  }

 private:
  uid_t user_ = geteuid();
};

}  // namespace

std::unique_ptr<FileSystem> CreatePosixFileSystem() { return std::make_unique<PosixFileSystem>(); }

}  // namespace spinnaker
