#include "engine/io/direct_device.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <linux/fs.h>
#include <sys/file.h>
#include <sys/ioctl.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <thread>

#include "engine/base/bounds.h"
#include "engine/base/check.h"
#include "engine/io/uring_loop.h"

namespace spinnaker {
namespace {

// What the device and its requests in flight share. The descriptor closes after the last of them.
struct DeviceHandle {
  explicit DeviceHandle(std::string name) : path(std::move(name)) {}
  DeviceHandle(const DeviceHandle&) = delete;
  DeviceHandle& operator=(const DeviceHandle&) = delete;
  ~DeviceHandle() { Close(); }

  void Close() {
    if (descriptor >= 0) {
      close(std::exchange(descriptor, -1));
    }
  }

  std::string path;
  int descriptor = -1;
  bool abandoned = false;
};

constexpr size_t kPromptTransferBytes = 64 * kKiB;

enum class DeviceVerb : uint8_t { kRead, kWrite, kDurableWrite, kFlush };

// `result` is a negated error number, or 0 for a transfer that met the end of the device.
Error DeviceFailure(const DeviceHandle& handle, DeviceVerb verb, uint64_t offset, int result) {
  if (verb == DeviceVerb::kFlush) {
    return SystemError("cannot flush " + handle.path, -result);
  }
  const std::string what =
      fmt::format("cannot {} {} at offset {}", verb == DeviceVerb::kRead ? "read" : "write",
                  handle.path, offset);
  return result == 0 ? Error{Code::kIo, what + ": it ends there"} : SystemError(what, -result);
}

struct DeviceRequest final : UringLoop::Operation, std::enable_shared_from_this<DeviceRequest> {
  void Submit() {
    io_uring_sqe* entry = loop->Prepare(*this, shared_from_this());
    if (verb == DeviceVerb::kFlush) {
      io_uring_prep_fsync(entry, handle->descriptor, IORING_FSYNC_DATASYNC);
      return;
    }
    char* from = buffer->data() + transferred;
    const auto left = static_cast<unsigned>(length - transferred);
    if (verb == DeviceVerb::kRead) {
      io_uring_prep_read(entry, handle->descriptor, from, left, offset + transferred);
    } else {
      io_uring_prep_write(entry, handle->descriptor, from, left, offset + transferred);
      entry->rw_flags = verb == DeviceVerb::kDurableWrite ? RWF_DSYNC : 0;
    }
  }

  void OnComplete(int result, uint32_t /*flags*/) override {
    if (handle->abandoned) {
      return;
    }
    if (result < 0 || (result == 0 && verb != DeviceVerb::kFlush)) {
      done(Fail(DeviceFailure(*handle, verb, offset + transferred, result)));
      return;
    }
    transferred += static_cast<size_t>(result);
    if (transferred < length) {
      Submit();
    } else {
      done({});
    }
  }

  UringLoop* loop = nullptr;
  std::shared_ptr<DeviceHandle> handle;
  DeviceVerb verb = DeviceVerb::kFlush;
  uint64_t offset = 0;
  std::shared_ptr<AlignedBuffer> buffer;
  size_t length = 0;
  size_t transferred = 0;
  BlockDevice::Done done;
};

struct DeviceShape {
  uint64_t size_bytes = 0;
  uint32_t block_bytes = 0;
};

class DirectDevice final : public BlockDevice {
 public:
  DirectDevice(std::shared_ptr<DeviceHandle> handle, DeviceShape shape, UringLoop* loop)
      : handle_(std::move(handle)), shape_(shape), loop_(loop) {}
  ~DirectDevice() override { handle_->abandoned = true; }

  [[nodiscard]] const std::string& path() const override { return handle_->path; }
  [[nodiscard]] uint64_t size_bytes() const override { return shape_.size_bytes; }
  [[nodiscard]] uint32_t block_bytes() const override { return shape_.block_bytes; }

  void Write(uint64_t offset, std::shared_ptr<AlignedBuffer> buffer, size_t length, bool durable,
             Done done) override {
    Start(durable ? DeviceVerb::kDurableWrite : DeviceVerb::kWrite, offset, std::move(buffer),
          length, std::move(done));
  }

  void Read(uint64_t offset, std::shared_ptr<AlignedBuffer> buffer, size_t length,
            Done done) override {
    Start(DeviceVerb::kRead, offset, std::move(buffer), length, std::move(done));
  }

  void Flush(Done done) override { Start(DeviceVerb::kFlush, 0, nullptr, 0, std::move(done)); }

  Status WriteNow(uint64_t offset, std::span<const char> bytes) override {
    return TransferNow(DeviceVerb::kWrite, offset, bytes, pwrite);
  }

  Status ReadNow(uint64_t offset, std::span<char> bytes) override {
    return TransferNow(DeviceVerb::kRead, offset, bytes, pread);
  }

  Status FlushNow() override {
    if (fdatasync(handle_->descriptor) != 0) {
      return Fail(DeviceFailure(*handle_, DeviceVerb::kFlush, 0, -errno));
    }
    return {};
  }

  Result<std::unique_ptr<BlockDevice>> Share(UringLoop* loop) const {
    auto handle = std::make_shared<DeviceHandle>(path());
    handle->descriptor = fcntl(handle_->descriptor, F_DUPFD_CLOEXEC, 0);
    if (handle->descriptor < 0) {
      return Fail(SystemError("cannot open " + path() + " again", errno));
    }
    return std::make_unique<DirectDevice>(std::move(handle), shape_, loop);
  }

 private:
  void Start(DeviceVerb verb, uint64_t offset, std::shared_ptr<AlignedBuffer> buffer, size_t length,
             Done done) {
    SPIN_CHECK(loop_ != nullptr && offset + length <= shape_.size_bytes);
    auto request = std::make_shared<DeviceRequest>();
    request->loop = loop_;
    request->handle = handle_;
    request->verb = verb;
    request->offset = offset;
    request->buffer = std::move(buffer);
    request->length = length;
    request->done = std::move(done);
    request->Submit();
    // Beside so many bytes a system call costs nothing, and the rest of the turn may be long.
    if (length >= kPromptTransferBytes) {
      loop_->SubmitNow();
    }
  }

  template <typename Bytes, typename Call>
  Status TransferNow(DeviceVerb verb, uint64_t offset, Bytes bytes, Call call) {
    while (!bytes.empty()) {
      const ssize_t moved =
          call(handle_->descriptor, bytes.data(), bytes.size(), static_cast<off_t>(offset));
      if (moved > 0) {
        bytes = bytes.subspan(static_cast<size_t>(moved));
        offset += static_cast<uint64_t>(moved);
      } else if (moved == 0 || errno != EINTR) {
        return Fail(DeviceFailure(*handle_, verb, offset, moved == 0 ? 0 : -errno));
      }
    }
    return {};
  }

  std::shared_ptr<DeviceHandle> handle_;
  DeviceShape shape_;
  UringLoop* loop_;
};

// Gives 0 or an error number.
int TryOpenDevice(DeviceHandle& handle, DeviceAccess access, bool raw) {
  const char* path = handle.path.c_str();
  if (access == DeviceAccess::kReadOnly) {
    handle.descriptor = open(path, O_RDONLY | O_DIRECT | O_CLOEXEC);
    if (handle.descriptor < 0 && errno == EINVAL) {
      // A copy of a log may be examined on any file system.
      handle.descriptor = open(path, O_RDONLY | O_CLOEXEC);
    }
    return handle.descriptor < 0 ? errno : 0;
  }
  handle.descriptor = open(path, O_RDWR | O_DIRECT | O_CLOEXEC | (raw ? O_EXCL : 0));
  if (handle.descriptor < 0) {
    return errno;
  }
  if (!raw && flock(handle.descriptor, LOCK_EX | LOCK_NB) != 0) {
    const int failure = errno == EWOULDBLOCK ? EBUSY : errno;
    handle.Close();
    return failure;
  }
  return 0;
}

Status OpenDeviceHandle(DeviceHandle& handle, DeviceAccess access, bool raw) {
  // A process that was killed holds the device until the kernel has finished its last writes.
  constexpr int kAttempts = 200;
  constexpr std::chrono::milliseconds kPause{5};
  int failure = TryOpenDevice(handle, access, raw);
  for (int attempt = 1; failure == EBUSY && attempt < kAttempts; ++attempt) {
    std::this_thread::sleep_for(kPause);
    failure = TryOpenDevice(handle, access, raw);
  }
  switch (failure) {
    case 0:
      return {};
    case EBUSY:
      return Fail(Code::kUnavailable,
                  handle.path + (raw ? " is in use: it is mounted, or another process has it open; "
                                       "unmount it or stop that process"
                                     : " is in use: another process has it open; stop that first"));
    case EINVAL:
      return Fail(Code::kInvalid, handle.path +
                                      " is on a file system without direct I/O (O_DIRECT); put the "
                                      "log on ext4, XFS or a raw device");
    default:
      return Fail(SystemError("cannot open " + handle.path, failure));
  }
}

Result<DeviceShape> MeasureDevice(const DeviceHandle& handle, bool raw) {
  constexpr uint32_t kLargestBlock = AlignedBuffer::kAlignment;
  if (!raw) {
    // File systems serialise direct writes that are smaller than their own block.
    struct stat facts{};
    if (fstat(handle.descriptor, &facts) != 0) {
      return Fail(SystemError("cannot measure " + handle.path, errno));
    }
    return DeviceShape{static_cast<uint64_t>(facts.st_size), kLargestBlock};
  }
  uint64_t size = 0;
  uint32_t logical = 0;
  uint32_t physical = 0;
  if (ioctl(handle.descriptor, BLKGETSIZE64, &size) != 0 ||
      ioctl(handle.descriptor, BLKSSZGET, &logical) != 0 ||
      ioctl(handle.descriptor, BLKPBSZGET, &physical) != 0) {
    return Fail(SystemError("cannot measure " + handle.path, errno));
  }
  if (logical > kLargestBlock) {
    return Fail(Code::kInvalid,
                fmt::format("{} has blocks of {} bytes; use a device with at most {}", handle.path,
                            logical, kLargestBlock));
  }
  // A write to part of a physical block rewrites the rest, which may hold acked records.
  return DeviceShape{size, std::clamp(physical, logical, kLargestBlock)};
}

}  // namespace

Result<std::unique_ptr<BlockDevice>> OpenDirectDevice(const std::string& path, DeviceAccess access,
                                                      UringLoop* loop) {
  struct stat facts{};
  if (stat(path.c_str(), &facts) != 0) {
    return Fail(SystemError("cannot open " + path, errno));
  }
  const bool raw = S_ISBLK(facts.st_mode);
  if (!raw && !S_ISREG(facts.st_mode)) {
    return Fail(Code::kInvalid, path + " is neither a block device nor a regular file");
  }
  auto handle = std::make_shared<DeviceHandle>(path);
  SPIN_TRY(OpenDeviceHandle(*handle, access, raw));
  SPIN_ASSIGN(const DeviceShape shape, MeasureDevice(*handle, raw));
  return std::make_unique<DirectDevice>(std::move(handle), shape, loop);
}

Result<std::unique_ptr<BlockDevice>> ShareDirectDevice(const BlockDevice& device, UringLoop* loop) {
  const auto* direct = dynamic_cast<const DirectDevice*>(&device);
  SPIN_CHECK(direct != nullptr);
  return direct->Share(loop);
}

}  // namespace spinnaker
