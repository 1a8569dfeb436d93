#pragma once

#include <cstdint>
#include <memory>
#include <optional>
#include <string_view>
#include <vector>

#include "engine/io/file_system.h"
#include "engine/table/block_index.h"
#include "engine/table/byte_buffer.h"
#include "engine/table/entry.h"
#include "engine/table/table_info.h"

namespace spinnaker {

// Writes one SSTable (docs/formats/sstable.md). It blocks. After a failure the file is of no use.
class TableBuilder {
 public:
  TableBuilder(std::unique_ptr<WritableFile> file, Uuid id, size_t block_bytes);

  // Keys must ascend.
  Status Add(const Entry& entry);

  // Syncs the file, which must have an entry.
  Result<TableInfo> Finish();

  [[nodiscard]] uint64_t size() const { return written_bytes_ + out_.size(); }

 private:
  void AddToFilter(std::string_view key, bool starts_row);
  void Compress(size_t start, BlockKind& kind);
  void EndDataBlock();
  void EndSection();
  BlockHandle Seal(size_t start, BlockKind kind);
  BlockHandle AppendBlock(BlockKind kind, std::string_view payload);
  Status WriteOut();

  std::unique_ptr<WritableFile> file_;
  size_t block_bytes_;
  TableInfo info_;

  ByteBuffer out_;  // What follows the `written_bytes_`. Blocks are built in place.
  uint64_t written_bytes_ = 0;
  std::optional<size_t> block_start_;
  ByteBuffer last_key_;
  size_t last_row_size_ = 0;

  BlockIndexBuilder section_;
  BlockIndexBuilder root_;
  std::vector<uint64_t> row_hashes_;
  std::vector<uint64_t> key_hashes_;

  ByteBuffer compressed_;
  size_t blocks_until_compression_ = 0;
  size_t compression_pause_ = 0;
};

}  // namespace spinnaker
