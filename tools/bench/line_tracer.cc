// Takes the place of ThreadSanitizer's runtime, and plays the cores' caches: it sees each access of
// the instrumented code, and records those that take a cache line from another loop. A loop is a
// thread that has made a ring; link with --wrap=io_uring_queue_init_params.
//
// A record is 8 bytes, the instruction's offset in the program, in $LINE_TRACE_DIR/PID.

#include <fcntl.h>
#include <sys/mman.h>
#include <unistd.h>

#include <array>
#include <atomic>
#include <climits>
#include <cstdint>
#include <cstdio>
#include <cstdlib>
#include <cstring>

extern "C" const char __executable_start;

namespace {

constexpr int kLineBits = 6;
constexpr int kAddressBits = 47;
// A line's byte has a bit for each loop that holds it, and this one once a loop has written it.
constexpr uint8_t kWritten = 0x80;

uint8_t* lines = nullptr;
int trace = -1;
std::atomic<int> loops = 0;
thread_local uint8_t own_bit = 0;

[[gnu::constructor]] void Open() {
  const char* const directory = getenv("LINE_TRACE_DIR");  // NOLINT(concurrency-mt-unsafe)
  if (directory == nullptr) {
    return;
  }
  std::array<char, PATH_MAX> path{};
  snprintf(path.data(), path.size(), "%s/%d", directory, getpid());
  trace = open(path.data(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
  void* const map = mmap(nullptr, size_t{1} << (kAddressBits - kLineBits), PROT_READ | PROT_WRITE,
                         MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);
  if (trace < 0 || map == MAP_FAILED) {
    perror("cannot trace cache lines");
    abort();
  }
  lines = static_cast<uint8_t*>(map);
}

// Whether the access has to fetch what another loop wrote, or to invalidate another loop's copy.
bool Takes(std::atomic_ref<uint8_t> line, bool writes) {
  if (writes) {
    return (line.exchange(own_bit | kWritten) & ~(own_bit | kWritten)) != 0;
  }
  const uint8_t before = line.fetch_or(own_bit);
  return (before & kWritten) != 0 && (before & own_bit) == 0;
}

void Access(const void* start, size_t bytes, bool writes, const void* caller) {
  if (own_bit == 0 || bytes == 0) {
    return;
  }
  const auto first = reinterpret_cast<uintptr_t>(start);
  for (uintptr_t line = first >> kLineBits; line <= (first + bytes - 1) >> kLineBits; ++line) {
    if (Takes(std::atomic_ref(lines[line]), writes)) {
      const int64_t offset = static_cast<const char*>(caller) - &__executable_start - 1;
      if (write(trace, &offset, sizeof offset) != sizeof offset) {
        abort();
      }
    }
  }
}

}  // namespace

#define READS(start, bytes) Access(start, bytes, false, __builtin_return_address(0))
#define WRITES(start, bytes) Access(start, bytes, true, __builtin_return_address(0))

#define PLAIN_HOOKS(bytes)                                          \
  void __tsan_read##bytes(void* at) { READS(at, bytes); }           \
  void __tsan_write##bytes(void* at) { WRITES(at, bytes); }         \
  void __tsan_unaligned_read##bytes(void* at) { READS(at, bytes); } \
  void __tsan_unaligned_write##bytes(void* at) { WRITES(at, bytes); }

#define UPDATE_HOOK(bits, name)                                                           \
  uint##bits##_t __tsan_atomic##bits##_##name(uint##bits##_t* at, uint##bits##_t value) { \
    WRITES(at, sizeof *at);                                                               \
    return std::atomic_ref(*at).name(value);                                              \
  }

// The callers also pass memory orders. All are made sequentially consistent.
#define ATOMIC_HOOKS(bits)                                                     \
  UPDATE_HOOK(bits, exchange)                                                  \
  UPDATE_HOOK(bits, fetch_add)                                                 \
  UPDATE_HOOK(bits, fetch_sub)                                                 \
  UPDATE_HOOK(bits, fetch_and)                                                 \
  UPDATE_HOOK(bits, fetch_or)                                                  \
  uint##bits##_t __tsan_atomic##bits##_load(uint##bits##_t* at) {              \
    READS(at, sizeof *at);                                                     \
    return std::atomic_ref(*at).load();                                        \
  }                                                                            \
  void __tsan_atomic##bits##_store(uint##bits##_t* at, uint##bits##_t value) { \
    WRITES(at, sizeof *at);                                                    \
    std::atomic_ref(*at).store(value);                                         \
  }                                                                            \
  uint##bits##_t __tsan_atomic##bits##_compare_exchange_val(                   \
      uint##bits##_t* at, uint##bits##_t expected, uint##bits##_t value) {     \
    WRITES(at, sizeof *at);                                                    \
    std::atomic_ref(*at).compare_exchange_strong(expected, value);             \
    return expected;                                                           \
  }

extern "C" {

int __real_io_uring_queue_init_params(unsigned entries, void* ring, void* parameters);

int __wrap_io_uring_queue_init_params(unsigned entries, void* ring, void* parameters) {
  if (lines != nullptr && own_bit == 0) {
    own_bit = static_cast<uint8_t>(1 << loops++);
    if (own_bit == kWritten) {
      fputs("cannot trace more than seven loops\n", stderr);
      abort();
    }
  }
  return __real_io_uring_queue_init_params(entries, ring, parameters);
}

PLAIN_HOOKS(1)
PLAIN_HOOKS(2)
PLAIN_HOOKS(4)
PLAIN_HOOKS(8)
PLAIN_HOOKS(16)
ATOMIC_HOOKS(8)
ATOMIC_HOOKS(16)
ATOMIC_HOOKS(32)
ATOMIC_HOOKS(64)

void __tsan_init() {}
void __tsan_func_entry(void* /*caller*/) {}
void __tsan_func_exit() {}
void __tsan_atomic_thread_fence() { std::atomic_thread_fence(std::memory_order_seq_cst); }
void __tsan_atomic_signal_fence() {}
void __tsan_vptr_read(void** at) { READS(static_cast<void*>(at), sizeof *at); }
void __tsan_vptr_update(void** at) { WRITES(static_cast<void*>(at), sizeof *at); }

void* __tsan_memset(void* to, int value, size_t bytes) {
  WRITES(to, bytes);
  return memset(to, value, bytes);
}

void* __tsan_memmove(void* to, const void* from, size_t bytes) {
  READS(from, bytes);
  WRITES(to, bytes);
  return memmove(to, from, bytes);
}

[[gnu::alias("__tsan_memmove")]] void* __tsan_memcpy(void* to, const void* from, size_t bytes);

}  // extern "C"
