#pragma once

#include <algorithm>
#include <cstddef>
#include <memory>
#include <new>
#include <vector>

#include "engine/base/bounds.h"

namespace spinnaker {

// Memory that is taken in small pieces and given back all at once. Its chunks start small, so that
// a range with few writes holds little.
class Arena {
 public:
  static constexpr size_t kMaxAlignment = 64;

  // The bytes are undefined. `alignment` is a power of two.
  char* Allocate(size_t size, size_t alignment) {
    if (size > kLargestChunkBytes / 8) {
      used_bytes_ += size;
      return AddChunk(size);
    }
    size_t start = (taken_ + alignment - 1) & ~(alignment - 1);
    if (start + size > chunk_bytes_) {
      chunk_bytes_ = std::max(size, std::clamp(held_bytes_ / 4, kKiB, kLargestChunkBytes));
      chunk_ = AddChunk(chunk_bytes_);
      start = taken_ = 0;
    }
    used_bytes_ += start + size - taken_;
    taken_ = start + size;
    return chunk_ + start;
  }

  [[nodiscard]] size_t used_bytes() const { return used_bytes_; }
  [[nodiscard]] size_t held_bytes() const { return held_bytes_; }

 private:
  static constexpr size_t kLargestChunkBytes = 256 * kKiB;

  struct Free {
    void operator()(char* data) const { ::operator delete(data, std::align_val_t{kMaxAlignment}); }
  };

  char* AddChunk(size_t size) {
    held_bytes_ += size;
    return chunks_
        .emplace_back(static_cast<char*>(::operator new(size, std::align_val_t{kMaxAlignment})))
        .get();
  }

  std::vector<std::unique_ptr<char, Free>> chunks_;
  char* chunk_ = nullptr;  // The one that small pieces come from.
  size_t chunk_bytes_ = 0;
  size_t taken_ = 0;
  size_t used_bytes_ = 0;
  size_t held_bytes_ = 0;
};

}  // namespace spinnaker
