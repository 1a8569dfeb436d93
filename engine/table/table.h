#pragma once

#include <atomic>
#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "engine/base/result.h"
#include "engine/io/file_system.h"
#include "engine/table/block.h"
#include "engine/table/block_index.h"
#include "engine/table/table_info.h"

namespace spinnaker {

// An SSTable's file and what is known of it. Thread-safe. Destroying it may block. Every method
// that fails with kCorrupt leaves the table damaged(). Any other failure may pass.
class Table : public std::enable_shared_from_this<Table> {
 public:
  // Reads nothing. Without a `file`, every read fails.
  Table(std::string path, TableInfo info, std::unique_ptr<MappedFile> file);

  [[nodiscard]] const std::string& path() const { return path_; }
  [[nodiscard]] const TableInfo& info() const { return info_; }
  [[nodiscard]] uint64_t file_bytes() const { return file_bytes_; }
  [[nodiscard]] const MappedFile* file() const { return file_.get(); }
  [[nodiscard]] bool damaged() const { return damaged_; }

  // That the file is there, and of the right size.
  [[nodiscard]] Status CheckSize() const;

  // Whether a read would be answered at once, if only by an error.
  [[nodiscard]] bool Resident(BlockHandle block) const;

  // Copies bytes out of the file, unverified. Blocks if they are not resident.
  Status Read(uint64_t offset, size_t size, ByteBuffer& to) const;

  // These verify the bytes that were read from `block`. The entries may be in `scratch`.
  Result<BlockIndex> OpenIndex(BlockHandle block, std::string_view stored) const;
  Result<std::string_view> OpenEntries(BlockHandle block, std::string_view stored,
                                       ByteBuffer& scratch) const;

  // Reads and verifies. It blocks.
  Result<BlockIndex> ReadIndex(BlockHandle block) const;

  // Marks the table as damaged, and passes `error` on.
  tl::unexpected<Error> Condemn(Error error) const;
  tl::unexpected<Error> CondemnBlock(BlockHandle block, std::string_view problem) const;

 private:
  Result<Block> Open(BlockHandle block, std::string_view stored) const;

  std::string path_;
  TableInfo info_;
  uint64_t file_bytes_;
  std::unique_ptr<MappedFile> file_;
  mutable std::atomic<bool> damaged_{false};
  mutable std::atomic<uint64_t> unreadable_offset_{UINT64_MAX};  // Of the last read that failed.
};

using TablePtr = std::shared_ptr<const Table>;

// "SSTable `path` is damaged: `problem`".
[[nodiscard]] Error TableDamage(std::string_view path, std::string_view problem);

// These block. A newer format is kInvalid.
Result<Uuid> ReadTableId(const MappedFile& file, std::string_view path);
Result<TableInfo> ReadTableInfo(const MappedFile& file, std::string_view path);

}  // namespace spinnaker
