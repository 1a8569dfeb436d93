// Gives each object cache lines of its own. An arena for each shard is not enough: a shard frees
// the small blocks that another posted to it, and its thread cache hands them out again, beside
// that other shard's objects. jemalloc aligns a block to a line if its size is a multiple of one.

#ifdef SPIN_JEMALLOC

#include <algorithm>
#include <cstdlib>
#include <new>

#include "engine/base/prefetch.h"

namespace {

using spinnaker::kCacheLineBytes;

void* AllocateWholeLines(size_t bytes) {
  // A size that wraps round stays too large to be had.
  return malloc(
      std::max({(bytes + kCacheLineBytes - 1) & ~(kCacheLineBytes - 1), bytes, kCacheLineBytes}));
}

}  // namespace

[[gnu::noinline]] void* operator new(size_t bytes) {
  void* const block = AllocateWholeLines(bytes);
  if (block == nullptr) {
    throw std::bad_alloc();
  }
  return block;
}

[[gnu::noinline]] void* operator new[](size_t bytes) { return operator new(bytes); }

// jemalloc's own sized forms would believe the size that was asked for. Inlined, these look to GCC
// like a mismatch with `new`.
[[gnu::noinline]] void operator delete(void* block) noexcept { free(block); }
[[gnu::noinline]] void operator delete[](void* block) noexcept { free(block); }
[[gnu::noinline]] void operator delete(void* block, size_t /*bytes*/) noexcept { free(block); }
[[gnu::noinline]] void operator delete[](void* block, size_t /*bytes*/) noexcept { free(block); }

#endif
