#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "engine/base/result.h"
#include "engine/table/block_index.h"
#include "engine/table/byte_buffer.h"
#include "engine/table/table.h"

namespace spinnaker {

// Where one reader gets verified blocks from. What a method gives lasts until its next call.
class BlockSource {
 public:
  virtual ~BlockSource() = default;

  virtual Result<const BlockIndex*> Root(const Table& table) = 0;
  virtual Result<const BlockIndex*> Section(const Table& table, const BlockIndex& root,
                                            size_t number) = 0;
  virtual Result<std::string_view> Entries(const Table& table, BlockHandle block) = 0;
};

// For background work that reads tables from start to end. It blocks, reads ahead and caches
// nothing. The tables must outlive it.
class SequentialSource final : public BlockSource {
 public:
  Result<const BlockIndex*> Root(const Table& table) override;
  Result<const BlockIndex*> Section(const Table& table, const BlockIndex& root,
                                    size_t number) override;
  Result<std::string_view> Entries(const Table& table, BlockHandle block) override;

 private:
  BlockIndex root_;
  BlockIndex section_;
  const Table* window_table_ = nullptr;
  uint64_t window_offset_ = 0;
  ByteBuffer window_;
  ByteBuffer scratch_;
};

}  // namespace spinnaker
