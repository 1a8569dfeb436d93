#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <new>
#include <span>
#include <string>

#include "engine/base/result.h"

namespace spinnaker {

// Memory that direct I/O accepts. It starts uninitialised.
class AlignedBuffer {
 public:
  static constexpr size_t kAlignment = 4096;

  explicit AlignedBuffer(size_t size)
      : data_(static_cast<char*>(::operator new(size, std::align_val_t{kAlignment}))),
        size_(size) {}

  [[nodiscard]] char* data() const { return data_.get(); }
  [[nodiscard]] size_t size() const { return size_; }

 private:
  struct Free {
    void operator()(char* data) const { ::operator delete(data, std::align_val_t{kAlignment}); }
  };

  std::unique_ptr<char, Free> data_;
  size_t size_;
};

// The disk seam for the log: a raw device or a preallocated file, without the page cache. Offsets
// and lengths are multiples of block_bytes(). A transfer completes in full or fails. Requests in
// flight complete in any order, and a power cut may keep any subset of the sectors that were not
// yet durable. The device holds on to each buffer until the kernel has let go of it, and runs no
// callback once it is destroyed.
class BlockDevice {
 public:
  using Done = std::function<void(Status)>;

  virtual ~BlockDevice() = default;

  [[nodiscard]] virtual const std::string& path() const = 0;
  [[nodiscard]] virtual uint64_t size_bytes() const = 0;
  [[nodiscard]] virtual uint32_t block_bytes() const = 0;

  // Transfers the first `length` bytes of `buffer`. A `durable` write covers itself alone.
  virtual void Write(uint64_t offset, std::shared_ptr<AlignedBuffer> buffer, size_t length,
                     bool durable, Done done) = 0;
  virtual void Read(uint64_t offset, std::shared_ptr<AlignedBuffer> buffer, size_t length,
                    Done done) = 0;

  // Makes durable the writes that had completed when it was called.
  virtual void Flush(Done done) = 0;

  // The blocking forms, for formatting, recovery and offline tools. The memory must be aligned.
  virtual Status WriteNow(uint64_t offset, std::span<const char> bytes) = 0;
  virtual Status ReadNow(uint64_t offset, std::span<char> bytes) = 0;
  virtual Status FlushNow() = 0;
};

}  // namespace spinnaker
