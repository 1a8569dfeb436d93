#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

#include "engine/base/bounds.h"
#include "engine/table/byte_buffer.h"

namespace spinnaker {

// Memory that is taken in small pieces and given back all at once. Its chunks start small, so that
// a range with few writes holds little.
class Arena {
 public:
  // Aligned to 8 bytes, and undefined.
  char* Allocate(size_t size) {
    size = (size + 7) & ~size_t{7};
    used_bytes_ += size;
    if (size > left_) {
      if (size > kLargestChunkBytes / 8) {
        return AddChunk(size);
      }
      left_ = std::max(size, std::clamp(held_bytes_ / 4, kKiB, kLargestChunkBytes));
      next_ = AddChunk(left_);
    }
    left_ -= size;
    next_ += size;
    return next_ - size;
  }

  [[nodiscard]] size_t used_bytes() const { return used_bytes_; }
  [[nodiscard]] size_t held_bytes() const { return held_bytes_; }

 private:
  // With the buffer's own slack, this stays within one of the allocator's size classes.
  static constexpr size_t kLargestChunkBytes = 255 * kKiB;

  char* AddChunk(size_t size) {
    held_bytes_ += size;
    return chunks_.emplace_back().Resize(size);
  }

  std::vector<ByteBuffer> chunks_;
  char* next_ = nullptr;
  size_t left_ = 0;
  size_t used_bytes_ = 0;
  size_t held_bytes_ = 0;
};

}  // namespace spinnaker
