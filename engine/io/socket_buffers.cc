#include "engine/io/socket_buffers.h"

#include <liburing.h>
#include <sys/mman.h>

#include <cerrno>
#include <utility>

#include "engine/base/check.h"

namespace spinnaker {
namespace {

constexpr uint16_t kReceiveBuffers = 256;
// Not a power of two, or the first bytes of all buffers would compete for the same cache sets.
constexpr size_t kReceiveBufferBytes = 32 * kKiB + 320;
constexpr size_t kBufferRingBytes = kReceiveBuffers * sizeof(io_uring_buf);
constexpr size_t kScratchBytes = 256 * kKiB;
constexpr size_t kReceiveMemoryBytes =
    kBufferRingBytes + kScratchBytes + kReceiveBuffers * kReceiveBufferBytes;
constexpr uint16_t kMaxBufferGroups = 1024;

constexpr size_t kMaxSpareStrings = 1024;
constexpr size_t kMaxSpareStringBytes = 4 * kMiB;
constexpr size_t kMaxSpareBytes = 16 * kMiB;

bool HasGrown(const std::string& text) { return text.capacity() > std::string().capacity(); }

}  // namespace

ReceiveBuffers::ReceiveBuffers(io_uring& uring, bool use_ring)
    : uring_(&uring),
      memory_(static_cast<char*>(mmap(nullptr, kReceiveMemoryBytes, PROT_READ | PROT_WRITE,
                                      MAP_PRIVATE | MAP_ANONYMOUS, -1, 0))) {
  SPIN_CHECK(memory_ != MAP_FAILED);
  // A huge page would be locked whole for the ring's sake, and make unused buffers resident.
  madvise(memory_, kReceiveMemoryBytes, MADV_NOHUGEPAGE);
  if (use_ring && Register()) {
    ring_ = reinterpret_cast<io_uring_buf_ring*>(memory_);
    multishot_ = true;
    for (uint16_t id = 0; id < kReceiveBuffers; ++id) {
      Recycle(id);
    }
  }
}

ReceiveBuffers::~ReceiveBuffers() {
  if (ring_ != nullptr) {
    io_uring_unregister_buf_ring(uring_, group_);
  }
  munmap(memory_, kReceiveMemoryBytes);
}

// Another network on the same loop may have taken a group's number.
bool ReceiveBuffers::Register() {
  for (group_ = 0; group_ < kMaxBufferGroups; ++group_) {
    io_uring_buf_reg request{};
    request.ring_addr = reinterpret_cast<uintptr_t>(memory_);
    request.ring_entries = kReceiveBuffers;
    request.bgid = group_;
    if (const int result = io_uring_register_buf_ring(uring_, &request, 0); result != -EEXIST) {
      return result == 0;
    }
  }
  return false;
}

char* ReceiveBuffers::buffer(uint16_t id) const {
  return memory_ + kBufferRingBytes + kScratchBytes + id * kReceiveBufferBytes;
}

void ReceiveBuffers::Recycle(uint16_t id) {
  io_uring_buf_ring_add(ring_, buffer(id), kReceiveBufferBytes, id,
                        io_uring_buf_ring_mask(kReceiveBuffers), 0);
  io_uring_buf_ring_advance(ring_, 1);
}

std::span<char> ReceiveBuffers::scratch() const {
  return {memory_ + kBufferRingBytes, kScratchBytes};
}

void StringPool::Lend(std::string& to) {
  if (!spare_.empty() && to.empty() && !HasGrown(to)) {
    to.swap(spare_.back());
    spare_.pop_back();
    spare_bytes_ -= to.capacity();
  }
}

void StringPool::Reclaim(std::string& from) {
  from.clear();
  if (!HasGrown(from)) {
    return;
  }
  std::string taken;
  taken.swap(from);
  if (taken.capacity() <= kMaxSpareStringBytes && spare_.size() < kMaxSpareStrings &&
      spare_bytes_ + taken.capacity() <= kMaxSpareBytes) {
    spare_bytes_ += taken.capacity();
    spare_.push_back(std::move(taken));
  }
}

}  // namespace spinnaker
