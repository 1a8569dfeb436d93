#pragma once

#include <cstdint>
#include <map>
#include <optional>
#include <span>

#include "engine/io/block_device.h"

namespace spinnaker::wal {

// Spans of a device that cannot be read, each from its first offset to its end. They never touch.
using Holes = std::map<uint64_t, uint64_t>;

// Reads all that a failing device will give, and remembers what it will not. It blocks.
class TolerantReader {
 public:
  explicit TolerantReader(BlockDevice& device) : device_(device) {}

  // What cannot be read, or lies past the end of the device, reads as zeros.
  void Read(uint64_t offset, std::span<char> bytes);

  // The first of these bytes that a Read() has failed to get.
  [[nodiscard]] std::optional<uint64_t> FirstUnreadable(uint64_t offset, uint64_t length) const;

  [[nodiscard]] const Holes& holes() const { return holes_; }

 private:
  void Bisect(uint64_t offset, std::span<char> bytes);
  void AddHole(uint64_t offset, uint64_t end);

  BlockDevice& device_;
  Holes holes_;
  uint64_t failures_ = 0;
};

}  // namespace spinnaker::wal
