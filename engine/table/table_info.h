#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "engine/base/coding.h"
#include "engine/base/envelope.h"
#include "engine/base/ids.h"
#include "engine/table/block.h"
#include "engine/table/entry.h"

namespace spinnaker {

// An SSTable starts with this envelope around its id, and ends with the size of its footer block.
inline constexpr Envelope kTableEnvelope{"SPINSSTB", 1, "SSTable"};
inline constexpr size_t kTableHeaderBytes = Envelope::kOverheadBytes + sizeof(Uuid);
inline constexpr size_t kTableTrailerBytes = sizeof(uint32_t);

// What can be told from an SSTable's entries alone.
struct EntryTotals {
  // Entries come in key order. `starts_row` says that the one before was of another row.
  void Count(const Entry& entry, bool starts_row);

  friend bool operator==(const EntryTotals&, const EntryTotals&) = default;

  Lsn min_lsn;
  Lsn max_lsn;
  uint64_t entries = 0;
  uint64_t rows = 0;
  uint64_t tombstones = 0;  // Of both kinds.
  uint64_t row_tombstones = 0;
};

// An SSTable's footer. The manifest has a copy, so that opening a store reads no table.
struct TableInfo {
  void EncodeTo(Encoder& out) const;
  static TableInfo DecodeFrom(Decoder& in);

  // The size of the whole file.
  [[nodiscard]] uint64_t FileBytes() const;

  friend bool operator==(const TableInfo&, const TableInfo&) = default;

  Uuid id;  // Names these very bytes, on every replica and in every backup.
  std::string smallest;
  std::string largest;
  EntryTotals totals;
  uint64_t data_blocks = 0;
  uint64_t compressed_blocks = 0;
  uint64_t raw_bytes = 0;   // Of the data blocks' payloads, before compression.
  uint64_t data_bytes = 0;  // And after.
  uint64_t filter_bytes = 0;
  BlockHandle root;  // The footer follows it.
};

}  // namespace spinnaker
