#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/store/cached_source.h"
#include "engine/store/catalog.h"
#include "engine/store/shard_resources.h"
#include "engine/store/write_buffer.h"
#include "engine/table/entry_coding.h"
#include "engine/table/merge_cursor.h"

namespace spinnaker {

// One store's reads, over its memtables and tables. Store has the contracts.
class StoreReader {
 public:
  using Visit = std::function<bool(const CellView&)>;

  StoreReader(ShardResources& shard, Catalog& catalog, const WriteBuffer& buffer);

  Result<std::optional<CellView>> Get(std::string_view row, std::string_view column);
  Result<std::optional<std::string>> Scan(std::string_view from, std::string_view to,
                                          const Visit& visit);
  void WhenWarm(Task task);

 private:
  Result<std::optional<CellView>> FindCell(std::string_view row);
  Result<std::optional<Entry>> FindEntry(std::string_view row, std::string_view key, Version above,
                                         bool row_tombstone, CachedSource& source);
  Result<std::optional<Entry>> FindInTable(const Table& table, std::string_view key,
                                           FilterProbe& probe, CachedSource& source);
  Result<Version> RowDeletedAt(std::string_view row, Version above);

  Result<std::optional<std::string>> ScanKeys(const KeySpan& keys, const Visit& visit);
  Result<MergeCursor> OpenCursor(const KeySpan& keys);

  void FreeLargeBuffersSoon();

  ShardResources* shard_;
  Catalog* catalog_;
  const WriteBuffer* buffer_;
  std::vector<Warmer::Miss> misses_;
  ByteBuffer key_;
  ByteBuffer tombstone_key_;
  EntryReader entries_;
  CachedSource cells_;  // Holds the block that the last Get() gave a view of.
  CachedSource tombstones_;
  ByteBuffer kept_value_;
  bool freeing_ = false;
  Lifetime lifetime_;
};

}  // namespace spinnaker
