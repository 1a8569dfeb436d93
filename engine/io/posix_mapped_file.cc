#include "engine/io/posix_mapped_file.h"

#include <fmt/core.h>
#include <sys/mman.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <atomic>
#include <cerrno>
#include <csetjmp>
#include <csignal>
#include <cstring>
#include <ctime>
#include <mutex>
#include <utility>
#include <vector>

#include "engine/base/bounds.h"

namespace spinnaker {
namespace {

// A copy out of a map that is under way on this thread.
struct GuardedCopy {
  const char* from;
  size_t length;
  sigjmp_buf escape;
};

thread_local GuardedCopy* volatile guarded_copy = nullptr;
struct sigaction earlier_bus_action;

void OnBusError(int signal, siginfo_t* info, void* /*context*/) {
  GuardedCopy* const copy = guarded_copy;
  const auto* const address = static_cast<const char*>(info->si_addr);
  if (copy != nullptr && address >= copy->from && address < copy->from + copy->length) {
    sigset_t bus;  // ThreadSanitizer blocks it in spite of SA_NODEFER.
    sigemptyset(&bus);
    sigaddset(&bus, SIGBUS);
    pthread_sigmask(SIG_UNBLOCK, &bus, nullptr);
    siglongjmp(copy->escape, 1);
  }
  // A fault repeats as this returns. A signal that someone sent has to be sent again.
  sigaction(signal, &earlier_bus_action, nullptr);
  if (info->si_code <= 0) {
    raise(signal);
  }
}

void CatchBusErrors() {
  struct sigaction action{};
  action.sa_sigaction = OnBusError;
  // With SA_NODEFER the jump need not restore the signal mask, which would cost every copy a
  // system call.
  action.sa_flags = SA_SIGINFO | SA_NODEFER;
  sigaction(SIGBUS, &action, &earlier_bus_action);
}

bool CopyOrFault(const char* from, size_t length, char* to) {
  GuardedCopy copy;
  copy.from = from;
  copy.length = length;
  if (sigsetjmp(copy.escape, 0) != 0) {
    guarded_copy = nullptr;
    return false;
  }
  guarded_copy = &copy;
  std::atomic_signal_fence(std::memory_order_seq_cst);
  std::memcpy(to, from, length);
  std::atomic_signal_fence(std::memory_order_seq_cst);
  guarded_copy = nullptr;
  return true;
}

class PosixMappedFile final : public MappedFile {
 public:
  PosixMappedFile(char* base, uint64_t size, std::string path)
      : base_(base),
        size_(size),
        path_(std::move(path)),
        page_shift_(static_cast<unsigned>(__builtin_ctzl(sysconf(_SC_PAGESIZE)))),
        groups_((size >> page_shift_) / kGroupPages + 1) {}
  PosixMappedFile(const PosixMappedFile&) = delete;
  PosixMappedFile& operator=(const PosixMappedFile&) = delete;

  ~PosixMappedFile() override {
    if (size_ > 0) {
      munmap(base_, size_);
    }
  }

  [[nodiscard]] uint64_t size() const override { return size_; }

  Status Read(uint64_t offset, size_t length, char* to) const override {
    if (!Holds(offset, length)) {
      return Fail(Code::kCorrupt,
                  fmt::format("{} is cut short: it has {} bytes, and {} at offset {} are needed",
                              path_, size_, length, offset));
    }
    if (length >= kAdviceBytes) {
      // One call maps all the pages, where the copy would take a fault for every few.
      Prefetch(offset, length);
      Advise(offset, length, MADV_POPULATE_READ);
    }
    if (length > 0 && !CopyOrFault(base_ + offset, length, to)) {
      return Fail(Code::kCorrupt,
                  fmt::format("{} cannot be read at offset {} (SIGBUS): the disk has failed or the "
                              "file was truncated",
                              path_, offset));
    }
    return {};
  }

  [[nodiscard]] bool Resident(uint64_t offset, size_t length) const override {
    if (length == 0 || !Holds(offset, length)) {
      return true;  // Read() returns at once.
    }
    timespec now{};
    clock_gettime(CLOCK_MONOTONIC_COARSE, &now);
    const uint64_t last = (offset + length - 1) >> page_shift_;
    for (uint64_t page = offset >> page_shift_; page <= last; ++page) {
      if (!PageResident(page, now.tv_sec)) {
        return false;
      }
    }
    return true;
  }

  void Prefetch(uint64_t offset, size_t length) const override {
    // The kernel cuts one piece of advice down to the device's read-ahead window.
    const uint64_t end = std::min(size_, offset + length);
    for (; offset < end; offset += kAdviceBytes) {
      Advise(offset, std::min<uint64_t>(kAdviceBytes, end - offset), MADV_WILLNEED);
    }
  }

 private:
  static constexpr size_t kGroupPages = 64;
  static constexpr size_t kAdviceBytes = 128 * kKiB;

  // What mincore() last said of a group of pages.
  struct PageGroup {
    std::atomic<uint64_t> resident{0};
    std::atomic<time_t> second{0};
  };

  [[nodiscard]] bool Holds(uint64_t offset, size_t length) const {
    return offset <= size_ && length <= size_ - offset;
  }

  void Advise(uint64_t offset, size_t length, int advice) const {
    const uint64_t start = offset >> page_shift_ << page_shift_;
    madvise(base_ + start, offset + length - start, advice);
  }

  // A yes is believed until the second is over, which spares most reads the system call.
  [[nodiscard]] bool PageResident(uint64_t page, time_t second) const {
    PageGroup& group = groups_[page / kGroupPages];
    const uint64_t bit = uint64_t{1} << (page % kGroupPages);
    if (group.second.load(std::memory_order_relaxed) == second &&
        (group.resident.load(std::memory_order_relaxed) & bit) != 0) {
      return true;
    }
    const uint64_t start = (page - page % kGroupPages) << page_shift_;
    std::array<unsigned char, kGroupPages> states{};
    mincore(base_ + start, std::min(size_ - start, kGroupPages << page_shift_), states.data());
    uint64_t resident = 0;
    for (size_t i = 0; i < kGroupPages; ++i) {
      resident |= uint64_t{states[i] & 1U} << i;
    }
    group.resident.store(resident, std::memory_order_relaxed);
    group.second.store(second, std::memory_order_relaxed);
    return (resident & bit) != 0;
  }

  char* base_;
  uint64_t size_;
  std::string path_;
  unsigned page_shift_;
  mutable std::vector<PageGroup> groups_;
};

}  // namespace

Result<std::unique_ptr<MappedFile>> MapDescriptor(int descriptor, uint64_t size,
                                                  const std::string& path) {
  static std::once_flag handler_installed;
  std::call_once(handler_installed, CatchBusErrors);
  void* base = nullptr;
  if (size > 0) {
    base = mmap(nullptr, size, PROT_READ, MAP_SHARED, descriptor, 0);
    if (base == MAP_FAILED) {
      const int error = errno;
      return Fail(SystemError("cannot map " + path, error));
    }
    // A cold point read wants its own pages only. Long reads ask for theirs.
    madvise(base, size, MADV_RANDOM);
  }
  return std::make_unique<PosixMappedFile>(static_cast<char*>(base), size, path);
}

}  // namespace spinnaker
