#pragma once

#include <algorithm>
#include <cstdint>
#include <cstring>
#include <memory>
#include <string_view>
#include <utility>

namespace spinnaker {

// Growable bytes for the hot paths. Unlike a std::string, it does not clear what it is about to
// overwrite, and it grows inline.
class ByteBuffer {
 public:
  [[nodiscard]] char* data() { return bytes_.get(); }
  [[nodiscard]] size_t size() const { return size_; }
  [[nodiscard]] size_t capacity() const { return capacity_; }
  [[nodiscard]] std::string_view view() const { return {bytes_.get(), size_}; }

  // Keeps the bytes that were there. New ones are undefined.
  char* Resize(size_t size) {
    if (size >= capacity_) {
      Grow(size);
    }
    size_ = size;
    return data();
  }

  // Adds `size` undefined bytes, and returns the first.
  char* Extend(size_t size) {
    const size_t before = size_;
    return Resize(before + size) + before;
  }

  void Append(std::string_view bytes) { bytes.copy(Extend(bytes.size()), bytes.size()); }
  void Assign(std::string_view bytes) { bytes.copy(Resize(bytes.size()), bytes.size()); }
  void Clear() { size_ = 0; }

 private:
  using Bytes = char[];  // NOLINT(*-avoid-c-arrays)

  void Grow(size_t size) {
    capacity_ = std::max(size + 64, 2 * capacity_);
    auto grown = std::make_unique_for_overwrite<Bytes>(capacity_);
    view().copy(grown.get(), size_);
    bytes_ = std::move(grown);
  }

  std::unique_ptr<Bytes> bytes_;
  size_t size_ = 0;
  size_t capacity_ = 0;
};

}  // namespace spinnaker
