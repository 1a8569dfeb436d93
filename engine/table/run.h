#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "engine/table/key_search.h"
#include "engine/table/table.h"

namespace spinnaker {

// The part of a table that counts. A merge that is under way has moved what lies before `from`.
struct TableSlice {
  TablePtr table;
  uint64_t file_number = 0;    // In its store's directory.
  std::string from;            // Empty for the whole table.
  uint64_t outside_bytes = 0;  // About how much of it a split has left outside its store's span.

  [[nodiscard]] const std::string& smallest() const {
    return from.empty() ? table->info().smallest : from;
  }
  [[nodiscard]] const std::string& largest() const { return table->info().largest; }
  [[nodiscard]] const EntryTotals& totals() const { return table->info().totals; }

  // The keys that its entries can affect. A row's tombstone reaches to the end of its row.
  [[nodiscard]] KeySpan Reach() const;
};

// Tables in key order that do not overlap, so that a read needs one of them at most. Immutable.
class Run {
 public:
  // `slices` is not empty. The `id` follows a run through the steps of a merge.
  Run(uint64_t id, std::vector<TableSlice> slices);

  [[nodiscard]] uint64_t id() const { return id_; }
  [[nodiscard]] const std::vector<TableSlice>& slices() const { return slices_; }
  [[nodiscard]] uint64_t file_bytes() const { return file_bytes_; }
  [[nodiscard]] uint64_t outside_bytes() const { return outside_bytes_; }
  [[nodiscard]] const EntryTotals& totals() const { return totals_; }

  // The index of the first slice that has keys at or after `key`; the number of slices if none.
  [[nodiscard]] size_t LowerBound(std::string_view key) const { return largest_.LowerBound(key); }

  // The slices with keys in `span`.
  [[nodiscard]] std::span<const TableSlice> Overlapping(const KeySpan& span) const;

 private:
  uint64_t id_;
  std::vector<TableSlice> slices_;
  SortedKeys largest_;
  uint64_t file_bytes_ = 0;
  uint64_t outside_bytes_ = 0;
  EntryTotals totals_;
};

using RunPtr = std::shared_ptr<const Run>;

}  // namespace spinnaker
