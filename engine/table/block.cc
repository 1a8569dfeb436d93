#include "engine/table/block.h"

#include <lz4.h>

#include "engine/base/check.h"
#include "engine/base/checksum.h"
#include "engine/base/coding.h"

namespace spinnaker {
namespace {

uint64_t BlockChecksum(std::string_view covered, Uuid table, uint64_t offset) {
  return Checksum(covered) ^ (table.low + offset);
}

}  // namespace

void SealBlock(ByteBuffer& out, size_t start, BlockKind kind, Uuid table, uint64_t offset) {
  const size_t payload_size = out.size() - start - kBlockHeaderBytes;
  SPIN_CHECK(payload_size + kBlockFrameBytes <= kMaxBlockBytes);
  StoreFixed(out.data() + start, static_cast<uint32_t>(payload_size));
  StoreFixed(out.data() + start + sizeof(uint32_t), kind);
  const uint64_t checksum = BlockChecksum(out.view().substr(start), table, offset);
  StoreFixed(out.Extend(sizeof checksum), checksum);
}

std::optional<uint32_t> BlockSizeOf(std::string_view header) {
  Decoder in(header);
  const uint64_t size = uint64_t{in.Fixed<uint32_t>()} + kBlockFrameBytes;
  const auto kind = in.Fixed<BlockKind>();
  if (kind < BlockKind::kData || kind > BlockKind::kFooter || size > kMaxBlockBytes) {
    return std::nullopt;
  }
  return size;
}

std::optional<Block> OpenBlock(std::string_view stored, Uuid table, uint64_t offset) {
  if (BlockSizeOf(stored) != stored.size()) {
    return std::nullopt;
  }
  const std::string_view covered = stored.substr(0, stored.size() - sizeof(uint64_t));
  if (LoadFixed<uint64_t>(&stored[covered.size()]) != BlockChecksum(covered, table, offset)) {
    return std::nullopt;
  }
  return Block{LoadFixed<BlockKind>(&stored[sizeof(uint32_t)]), covered.substr(kBlockHeaderBytes)};
}

bool CompressEntries(std::string_view entries, ByteBuffer& out) {
  const size_t limit = entries.size() - entries.size() / 8;
  char* const payload = out.Resize(sizeof(uint32_t) + limit);
  StoreFixed(payload, static_cast<uint32_t>(entries.size()));
  const int size = LZ4_compress_default(entries.data(), payload + sizeof(uint32_t),
                                        static_cast<int>(entries.size()), static_cast<int>(limit));
  out.Resize(sizeof(uint32_t) + size);
  return size > 0 && out.size() <= limit;
}

std::optional<std::string_view> EntriesOf(const Block& block, ByteBuffer& scratch) {
  if (block.kind == BlockKind::kData) {
    return block.payload;
  }
  constexpr size_t kBestLz4Ratio = 255;
  Decoder in(block.payload);
  const auto size = in.Fixed<uint32_t>();
  const std::string_view packed = in.rest();
  if (block.kind != BlockKind::kCompressedData || !in.ok() ||
      size > std::min(kMaxBlockBytes, packed.size() * kBestLz4Ratio)) {
    return std::nullopt;
  }
  if (LZ4_decompress_safe(packed.data(), scratch.Resize(size), static_cast<int>(packed.size()),
                          static_cast<int>(size)) != static_cast<int>(size)) {
    return std::nullopt;
  }
  return scratch.view();
}

}  // namespace spinnaker
