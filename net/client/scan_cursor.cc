#include "net/client/scan_cursor.h"

#include <algorithm>
#include <limits>

#include "net/protocol/request_limits.h"

namespace spinnaker {

Result<ScanCursor> ScanCursor::ForRows(std::string_view table, const ScanOptions& options) {
  for (const std::string& bound : {options.from, options.to.value_or(""), options.prefix}) {
    SPIN_TRY(CheckLimits(GetRequest{.row = RowKey(table, bound)}));
  }
  ScanCursor cursor;
  cursor.timeline_ = options.mode == ReadMode::kTimeline;
  cursor.from_ = RowKey(table, std::max(options.from, options.prefix));
  cursor.to_ = PrefixEnd(RowKeyPrefix(table, options.prefix));
  if (options.to) {
    cursor.to_ = std::min(cursor.to_, RowKey(table, *options.to));
  }
  if (cursor.from_ < cursor.to_) {
    cursor.rows_left_ = options.limit.value_or(std::numeric_limits<uint64_t>::max());
  }
  return cursor;
}

Result<ScanCursor> ScanCursor::ForRow(std::string_view table, std::string_view key, ReadMode mode) {
  ScanCursor cursor;
  cursor.timeline_ = mode == ReadMode::kTimeline;
  cursor.from_ = RowKey(table, key);
  cursor.to_ = PrefixEnd(cursor.from_);
  cursor.rows_left_ = 1;
  SPIN_TRY(CheckLimits(GetRequest{.row = cursor.from_}));
  return cursor;
}

ScanRequest ScanCursor::NextRequest() const {
  const bool limited = rows_left_ < std::numeric_limits<uint32_t>::max();
  return {.consistency = {.timeline = timeline_},
          .from = from_,
          .to = to_,
          .max_rows = limited ? static_cast<uint32_t>(rows_left_ + (in_row() ? 1 : 0)) : 0};
}

Result<Page> ScanCursor::Advance(const Reply& reply) {
  Page page;
  page.continues_row = !reply.cells.empty() && reply.cells.front().row == last_row_;
  for (const CellView& cell : reply.cells) {
    const bool new_row = cell.row != last_row_;
    if (new_row && rows_left_ == 0) {
      break;
    }
    if (new_row || page.rows.empty()) {
      std::optional<RowName> name = ParseRowKey(cell.row);
      if (!name) {
        return Fail(Code::kUnavailable, "a node sent a row with a malformed key");
      }
      page.rows.push_back({.key = std::move(name->key)});
      rows_left_ -= new_row ? 1 : 0;
      last_row_ = cell.row;
    }
    auto& columns = page.rows.back().columns;
    columns.emplace_hint(columns.end(), cell.column, Cell{std::string(cell.value), cell.version});
  }

  if (reply.resume.empty() || reply.resume >= to_) {
    rows_left_ = 0;
    last_row_.clear();
  } else if (reply.resume <= from_) {
    return Fail(Code::kUnavailable, "a node sent a page that does not move the scan forward");
  }
  from_ = reply.resume;
  page.last = done();
  return page;
}

}  // namespace spinnaker
