#include "engine/table/block_walker.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <utility>

namespace spinnaker {
namespace {

constexpr size_t kWalkWindowBytes = 256 * kKiB;

Result<uint64_t> WalkChecksums(const Table& table, uint64_t offset, uint64_t bytes) {
  SPIN_TRY(table.CheckSize());
  if (offset == 0) {
    SPIN_ASSIGN(const TableInfo info, ReadTableInfo(*table.file(), table.path()));
    if (info != table.info()) {
      return Fail(TableDamage(table.path(), "it is not the table that the manifest lists"));
    }
    offset = kTableHeaderBytes;
  }
  BlockWalker walker(*table.file(), table.path(), table.info().id, offset);
  while (walker.offset() < table.info().root.end()) {
    if (walker.offset() - offset > bytes) {
      return walker.offset();
    }
    SPIN_TRY(walker.Next());
  }
  return table.file_bytes();
}

}  // namespace

BlockWalker::BlockWalker(const MappedFile& file, std::string path, Uuid id, uint64_t offset)
    : file_(&file), path_(std::move(path)), id_(id), offset_(offset) {}

Result<std::string_view> BlockWalker::Bytes(size_t size) {
  const uint64_t left = file_->size() - std::min(offset_, file_->size());
  if (size > left) {
    return Fail(TableDamage(
        path_, fmt::format("the block at offset {} runs past the end of the file", offset_)));
  }
  if (offset_ + size > window_offset_ + window_.size()) {
    window_offset_ = offset_;
    const size_t ahead = std::max(size, std::min(left, kWalkWindowBytes));
    // An unreadable page further on is no reason to lose this block.
    if (!file_->Read(offset_, ahead, window_.Resize(ahead))) {
      if (Status read = file_->Read(offset_, size, window_.Resize(size)); !read) {
        window_.Clear();
        return Fail(read.error());
      }
    }
  }
  return window_.view().substr(offset_ - window_offset_, size);
}

Result<Block> BlockWalker::Next() {
  SPIN_ASSIGN(const std::string_view header, Bytes(kBlockHeaderBytes));
  if (const std::optional<uint32_t> size = BlockSizeOf(header)) {
    SPIN_ASSIGN(const std::string_view stored, Bytes(*size));
    if (const std::optional<Block> block = OpenBlock(stored, id_, offset_)) {
      offset_ += *size;
      return *block;
    }
  }
  return Fail(
      TableDamage(path_, fmt::format("the block at offset {} has a wrong checksum", offset_)));
}

void BlockWalker::SkipDamage() {
  constexpr size_t kSectorBytes = 512;
  for (++offset_; offset_ + kBlockFrameBytes <= file_->size(); ++offset_) {
    const Result<std::string_view> header = Bytes(kBlockHeaderBytes);
    if (!header) {
      offset_ |= kSectorBytes - 1;
      continue;
    }
    const std::optional<uint32_t> size = BlockSizeOf(*header);
    if (!size || *size > file_->size() - offset_) {
      continue;
    }
    // Stored values can look like the header of a large block. Few are also followed by another,
    // which is much cheaper to check than the checksum.
    std::array<char, kBlockHeaderBytes> after{};
    if (file_->Read(offset_ + *size, after.size(), after.data()) && *size > kWalkWindowBytes &&
        !BlockSizeOf({after.data(), after.size()})) {
      continue;
    }
    if (const auto stored = Bytes(*size); stored && OpenBlock(*stored, id_, offset_)) {
      return;
    }
  }
  offset_ = file_->size();
}

Result<uint64_t> VerifyChecksums(const Table& table, uint64_t offset, uint64_t bytes) {
  Result<uint64_t> reached = WalkChecksums(table, offset, bytes);
  if (!reached && reached.error().code == Code::kCorrupt) {
    return table.Condemn(reached.error());
  }
  return reached;
}

}  // namespace spinnaker
