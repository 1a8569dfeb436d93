#include "engine/table/run.h"

#include <algorithm>
#include <utility>

#include "engine/base/check.h"

namespace spinnaker {

KeySpan TableSlice::Reach() const {
  const std::string_view row = RowOf(largest());
  return {smallest(),
          totals().row_tombstones > 0 && !row.empty() ? PrefixEnd(row) : largest() + '\0'};
}

Run::Run(uint64_t id, std::vector<TableSlice> slices) : id_(id), slices_(std::move(slices)) {
  SPIN_CHECK(!slices_.empty());
  const std::string_view first = slices_.front().largest();
  const size_t prefix_size = SharedPrefixSize(first, slices_.back().largest());
  largest_ = SortedKeys(first.substr(0, prefix_size), slices_.size());
  totals_.min_lsn = totals_.max_lsn = slices_.front().totals().min_lsn;
  std::string_view previous;
  for (const TableSlice& slice : slices_) {
    SPIN_CHECK(previous < slice.smallest() && slice.smallest() <= slice.largest());
    const bool continues_row = !previous.empty() && RowOf(previous) == RowOf(slice.smallest());
    previous = slice.largest();
    largest_.AddSuffix(previous.substr(prefix_size));
    file_bytes_ += slice.table->file_bytes();
    outside_bytes_ += std::min(slice.outside_bytes, slice.table->file_bytes());
    const EntryTotals& totals = slice.totals();
    if (totals.min_lsn.sequence < totals_.min_lsn.sequence) {
      totals_.min_lsn = totals.min_lsn;
    }
    if (totals.max_lsn.sequence > totals_.max_lsn.sequence) {
      totals_.max_lsn = totals.max_lsn;
    }
    totals_.entries += totals.entries;
    totals_.rows += totals.rows - (continues_row ? 1 : 0);
    totals_.tombstones += totals.tombstones;
    totals_.row_tombstones += totals.row_tombstones;
  }
}

std::span<const TableSlice> Run::Overlapping(const KeySpan& span) const {
  const auto rest = std::span(slices_).subspan(LowerBound(span.from));
  return {rest.begin(),
          std::partition_point(rest.begin(), rest.end(), [&](const TableSlice& slice) {
            return span.to.empty() || slice.smallest() < span.to;
          })};
}

}  // namespace spinnaker
