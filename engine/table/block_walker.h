#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "engine/base/result.h"
#include "engine/io/file_system.h"
#include "engine/table/block.h"
#include "engine/table/table.h"

namespace spinnaker {

// Reads an SSTable's blocks in the order of the file, without its indexes or its footer, so that it
// works on what is left of a damaged one. It blocks. The file must outlive it.
class BlockWalker {
 public:
  BlockWalker(const MappedFile& file, std::string path, Uuid id,
              uint64_t offset = kTableHeaderBytes);

  // The block at offset(), until the next call. After a failure the walker stays where it was.
  Result<Block> Next();

  // Moves on to the next offset where a valid block starts, or to the end of the file.
  void SkipDamage();

  [[nodiscard]] uint64_t offset() const { return offset_; }

 private:
  Result<std::string_view> Bytes(size_t size);

  const MappedFile* file_;
  std::string path_;
  Uuid id_;
  uint64_t offset_;
  uint64_t window_offset_ = 0;
  ByteBuffer window_;
};

// Verifies the checksums that cover every byte of a table, from `offset` on, until it has passed
// `bytes` or more. Gives the offset to go on from, which is file_bytes() at the end. It blocks.
Result<uint64_t> VerifyChecksums(const Table& table, uint64_t offset = 0,
                                 uint64_t bytes = UINT64_MAX);

}  // namespace spinnaker
