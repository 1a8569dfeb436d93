#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <span>

#include "engine/base/result.h"
#include "engine/io/block_device.h"
#include "engine/log/log.h"

// The fixed part of a log device: superblocks and anchors. See docs/formats/log.md.
namespace spinnaker::wal {

// Counts the segments that a stream has used. A recycled slot gets a new generation.
using Generation = uint64_t;

// A place in a stream: generation * segment_bytes + offset in the segment.
using Position = uint64_t;

// Counts the times that the log was opened. It tells a batch from what a torn tail left behind.
using Session = uint32_t;

// Where a segment lies in its stream's share of the device, counted in segments.
using Slot = uint32_t;

inline constexpr size_t kPageBytes = 4096;  // The room of one superblock or anchor.
inline constexpr uint32_t kMinSegments = 6;

[[nodiscard]] constexpr uint64_t RoundUp(uint64_t bytes, uint64_t unit) {
  return (bytes + unit - 1) / unit * unit;
}

// Of one stream. The streams have equal shares of the slots, one after another.
struct Geometry {
  uint32_t block_bytes = 0;
  uint32_t segment_bytes = 0;
  uint32_t segment_count = 0;
  uint32_t max_streams = 0;  // How many have room for anchors.
  uint32_t streams = 1;
  uint32_t stream = 0;

  // The device starts with two copies of a superblock and the anchors that follow it.
  [[nodiscard]] uint64_t SuperblockOffset(size_t copy) const {
    return copy * (max_streams + 1) * kPageBytes;
  }
  [[nodiscard]] uint64_t AnchorOffset(size_t copy) const {
    return SuperblockOffset(copy) + (stream + 1) * kPageBytes;
  }
  [[nodiscard]] uint64_t SlotOffset(Slot slot) const {
    return SuperblockOffset(2) + (uint64_t{stream} * segment_count + slot) * segment_bytes;
  }
  [[nodiscard]] uint64_t size_bytes() const {
    return SuperblockOffset(2) + uint64_t{streams} * segment_count * segment_bytes;
  }

  [[nodiscard]] Generation GenerationOf(Position at) const { return at / segment_bytes; }
  [[nodiscard]] Position StartOf(Generation generation) const { return generation * segment_bytes; }
  [[nodiscard]] uint64_t BytesLeft(Position at) const { return segment_bytes - at % segment_bytes; }
  [[nodiscard]] uint64_t DeviceOffset(Slot slot, Position at) const {
    return SlotOffset(slot) + at % segment_bytes;
  }
};

// A `segment_bytes` of 0 picks what suits the size.
Result<Geometry> PlanGeometry(uint64_t size_bytes, uint64_t segment_bytes, uint32_t block_bytes);

// "node n1", printable. A standalone node has no name.
[[nodiscard]] std::string Describe(const LogOwner& owner);

// Shares `whole` out, with smaller segments if each stream would have few. `path` is for messages.
Result<Geometry> SplitGeometry(const Geometry& whole, size_t streams, std::string_view path);

struct Superblock {
  uint64_t serial = 0;
  LogIdentity identity;
  Geometry whole;             // As it was formatted.
  Geometry geometry = whole;  // Of stream 0, unless this came from ForStream().
  uint32_t arrangement = 1;   // Counts the times that the streams were laid out.
  uint32_t carried = 0;       // If not 0, the streams are void, and a file holds this arrangement.

  [[nodiscard]] Superblock ForStream(uint32_t stream) const {
    Superblock view = *this;
    view.geometry.stream = stream;
    return view;
  }
};

// What a stream keeps outside its segments, so that the loss of a whole one shows.
struct Anchor {
  uint64_t serial = 0;
  Session session = 0;
  Position session_start = 0;    // From here on, batches of earlier sessions are stale.
  Session sound_from = 0;        // Hard state of earlier sessions counts as not sound.
  Slot slot_limit = 0;           // No slot from here on has ever been used.
  Generation tail = 1;           // The slots of older segments are free.
  Position forced = 0;           // A mark: all before it was durable.
  bool owes_hard_state = false;  // Damage was survived, and some ranges may have no hard state yet.
};

// Something that is stored twice.
template <typename T>
struct Copies {
  std::optional<T> newest;
  size_t newest_copy = 0;
  std::array<bool, 2> intact{};
  bool agree = false;

  void Offer(size_t copy, T value) {
    intact.at(copy) = true;
    agree = newest && newest->serial == value.serial;
    if (!newest || value.serial > newest->serial) {
      newest = std::move(value);
      newest_copy = copy;
    }
  }
};

enum class CutShort : uint8_t { kRefuse, kAllow };  // A device that is smaller than its log.

// All of these block. A copy that cannot be read counts as damaged. ReadSuperblock() fails unless
// it finds one.
Result<Copies<Superblock>> ReadSuperblock(BlockDevice& device,
                                          CutShort cut_short = CutShort::kRefuse);
Copies<Anchor> ReadAnchor(BlockDevice& device, const Superblock& superblock);

// These force one copy and then the other, ending with `last_copy`.
Status WriteSuperblock(BlockDevice& device, const Superblock& superblock, size_t last_copy);
Status WriteAnchor(BlockDevice& device, const Superblock& superblock, const Anchor& anchor,
                   size_t last_copy);

// Durably zeroes every place where a log may have a superblock, so that the device holds none.
Status EraseLog(BlockDevice& device);

// What lies past the end of the device reads as zeros.
Status ReadOrZeros(BlockDevice& device, uint64_t offset, std::span<char> bytes);
Status WriteZeros(BlockDevice& device, uint64_t offset, size_t length);

[[nodiscard]] AlignedBuffer AnchorPage(Uuid log, const Anchor& anchor);

}  // namespace spinnaker::wal
