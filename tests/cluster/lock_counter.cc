// Preloaded into a program, this counts the mutexes that each thread takes. The counts are 8 bytes
// each, at the thread's id, in the file that SPIN_LOCK_COUNTS names. jemalloc tries its
// locks first, so those count only when another thread has them.

#include <fcntl.h>
#include <pthread.h>
#include <sys/mman.h>
#include <threads.h>
#include <unistd.h>

#include <cerrno>
#include <cstdint>
#include <cstdlib>

namespace {

constexpr size_t kCountsBytes = sizeof(uint64_t) << 22;  // For every id that Linux can give.

uint64_t* counts = nullptr;

[[gnu::constructor]] void MapCounts() {
  const char* const path = getenv("SPIN_LOCK_COUNTS");  // NOLINT(concurrency-mt-unsafe)
  const int file = path == nullptr ? -1 : open(path, O_RDWR | O_CREAT | O_CLOEXEC, 0600);
  if (file < 0 || ftruncate(file, kCountsBytes) != 0) {
    abort();
  }
  counts = static_cast<uint64_t*>(
      mmap(nullptr, kCountsBytes, PROT_READ | PROT_WRITE, MAP_SHARED, file, 0));
}

}  // namespace

// NOLINTBEGIN(readability-*)
extern "C" int pthread_mutex_lock(pthread_mutex_t* mutex) noexcept {
  if (counts != nullptr) {
    ++counts[gettid()];
  }
  // glibc's C11 mutex is the same object, and its functions do not come back here.
  return mtx_lock(reinterpret_cast<mtx_t*>(mutex)) == thrd_success ? 0 : EINVAL;
}
// NOLINTEND(readability-*)
