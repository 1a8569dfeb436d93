#include "engine/table/table.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <utility>

namespace spinnaker {

Error TableDamage(std::string_view path, std::string_view problem) {
  return {Code::kCorrupt, fmt::format("SSTable {} is damaged: {}", path, problem)};
}

Table::Table(std::string path, TableInfo info, std::unique_ptr<MappedFile> file)
    : path_(std::move(path)),
      info_(std::move(info)),
      file_bytes_(info_.FileBytes()),
      file_(std::move(file)) {}

Status Table::CheckSize() const {
  if (!file_) {
    return Condemn(TableDamage(path_, "its file is missing"));
  }
  if (file_->size() != file_bytes_) {
    return Condemn(TableDamage(
        path_, fmt::format("it has {} bytes, and should have {}", file_->size(), file_bytes_)));
  }
  return {};
}

bool Table::Resident(BlockHandle block) const {
  return !file_ || file_->Resident(block.offset, block.size) || unreadable_offset_ == block.offset;
}

Status Table::Read(uint64_t offset, size_t size, ByteBuffer& to) const {
  if (unreadable_offset_ == offset) {
    return CondemnBlock({offset}, "cannot be read (SIGBUS)");
  }
  if (!file_ || offset > file_->size() || size > file_->size() - offset) {
    SPIN_TRY(CheckSize());
    return Condemn(TableDamage(path_, "its index points past its end"));
  }
  if (Status read = file_->Read(offset, size, to.Resize(size)); !read) {
    if (read.error().code != Code::kCorrupt) {
      return read;
    }
    unreadable_offset_ = offset;
    return Condemn(read.error());
  }
  return {};
}

Result<Block> Table::Open(BlockHandle block, std::string_view stored) const {
  if (const std::optional<Block> opened = OpenBlock(stored, info_.id, block.offset)) {
    return *opened;
  }
  return CondemnBlock(block, "has a wrong checksum");
}

Result<BlockIndex> Table::OpenIndex(BlockHandle block, std::string_view stored) const {
  SPIN_ASSIGN(const Block opened, Open(block, stored));
  if (opened.kind == (block == info_.root ? BlockKind::kRootIndex : BlockKind::kSectionIndex)) {
    if (std::optional<BlockIndex> index = BlockIndex::Decode(opened.payload)) {
      return *std::move(index);
    }
  }
  return CondemnBlock(block, "is not an index");
}

Result<BlockIndex> Table::ReadIndex(BlockHandle block) const {
  ByteBuffer stored;
  SPIN_TRY(Read(block.offset, block.size, stored));
  return OpenIndex(block, stored.view());
}

Result<std::string_view> Table::OpenEntries(BlockHandle block, std::string_view stored,
                                            ByteBuffer& scratch) const {
  SPIN_ASSIGN(const Block opened, Open(block, stored));
  if (const std::optional<std::string_view> entries = EntriesOf(opened, scratch)) {
    return *entries;
  }
  return CondemnBlock(block, "holds no entries");
}

tl::unexpected<Error> Table::Condemn(Error error) const {
  damaged_ = true;
  return Fail(std::move(error));
}

tl::unexpected<Error> Table::CondemnBlock(BlockHandle block, std::string_view problem) const {
  return Condemn(
      TableDamage(path_, fmt::format("the block at offset {} {}", block.offset, problem)));
}

Result<Uuid> ReadTableId(const MappedFile& file, std::string_view path) {
  // There is room for the longer header of a later version, which must be refused by name.
  std::array<char, 512> header{};
  const size_t size = std::min<uint64_t>(header.size(), file.size());
  SPIN_TRY(file.Read(0, size, header.data()));
  SPIN_ASSIGN(const std::string_view body, kTableEnvelope.Open({header.data(), size}, path));
  if (body.size() != sizeof(Uuid)) {
    return Fail(kTableEnvelope.Malformed(path));
  }
  return Decoder(body).GetUuid();
}

Result<TableInfo> ReadTableInfo(const MappedFile& file, std::string_view path) {
  SPIN_ASSIGN(const Uuid id, ReadTableId(file, path));
  const uint64_t end = file.size() - kTableTrailerBytes;
  ByteBuffer stored;
  SPIN_TRY(file.Read(end, kTableTrailerBytes, stored.Resize(kTableTrailerBytes)));
  const auto size = LoadFixed<uint32_t>(stored.data());
  std::optional<Block> footer;
  if (size <= std::min<uint64_t>(end, kMaxBlockBytes)) {
    SPIN_TRY(file.Read(end - size, size, stored.Resize(size)));
    footer = OpenBlock(stored.view(), id, end - size);
  }
  if (!footer || footer->kind != BlockKind::kFooter) {
    return Fail(TableDamage(path, "it ends in no valid footer, and may have been cut short"));
  }
  Decoder in(footer->payload);
  TableInfo info = TableInfo::DecodeFrom(in);
  if (!in.ok() || !in.empty() || info.id != id || info.FileBytes() != file.size()) {
    return Fail(kTableEnvelope.Malformed(path));
  }
  return info;
}

}  // namespace spinnaker
