#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "engine/base/bounds.h"
#include "engine/base/ids.h"
#include "engine/table/byte_buffer.h"

// The frame around every part of an SSTable after its header:
//
//   payload length u32 | kind u8 | payload | XXH3 u64 of all before it
//
// The checksum is mixed with the table's id and the block's offset, so a block is valid in one
// place only.
namespace spinnaker {

enum class BlockKind : uint8_t { kData = 1, kCompressedData, kSectionIndex, kRootIndex, kFooter };

inline constexpr size_t kBlockHeaderBytes = 5;
inline constexpr size_t kBlockFrameBytes = kBlockHeaderBytes + sizeof(uint64_t);
inline constexpr size_t kMaxBlockBytes = 256 * kMiB;

// Where a block lies, frame included.
struct BlockHandle {
  uint64_t offset = 0;
  uint32_t size = 0;

  [[nodiscard]] uint64_t end() const { return offset + size; }
  friend bool operator==(const BlockHandle&, const BlockHandle&) = default;
};

struct Block {
  BlockKind kind;
  std::string_view payload;
};

// Frames the bytes of `out` from `start` on, the first kBlockHeaderBytes of which were left free.
void SealBlock(ByteBuffer& out, size_t start, BlockKind kind, Uuid table, uint64_t offset);

// The size of the block that starts with `header`, if that is plausible.
[[nodiscard]] std::optional<uint32_t> BlockSizeOf(std::string_view header);

// Nothing if `stored` is not exactly the block that was sealed for this place.
[[nodiscard]] std::optional<Block> OpenBlock(std::string_view stored, Uuid table, uint64_t offset);

// Gives the payload of a kCompressedData block in `out`. False unless that saves an eighth.
[[nodiscard]] bool CompressEntries(std::string_view entries, ByteBuffer& out);

// The entries of a data block of either kind, perhaps in `scratch`. Nothing if it is malformed.
[[nodiscard]] std::optional<std::string_view> EntriesOf(const Block& block, ByteBuffer& scratch);

}  // namespace spinnaker
