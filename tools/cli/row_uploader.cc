#include "tools/cli/row_uploader.h"

#include <fmt/core.h>

#include "engine/base/check.h"
#include "net/protocol/request_limits.h"

namespace spinnaker {

Status RowUploader::CheckLimitsOf(const ImportRow& row) const {
  const std::string row_key = RowKey(table_, row.key);
  WriteRequest one_cell{.row = row_key, .changes = {Change{}}};
  for (const auto& [column, value] : row.cells) {
    one_cell.changes.front() = {MutationKind::kPut, column, value};
    if (const Status checked = CheckLimits(one_cell); !checked) {
      return FailAtLine(row.line, checked.error().message);
    }
  }
  return {};
}

Status RowUploader::Store(ImportRow& row) {
  // Room for the key and the head; and for each cell's lengths, which also bounds their number.
  constexpr size_t kCellsBytesPerWrite = kMaxRequestBytes - 4 * kMaxKeyBytes;
  constexpr size_t kCellFieldBytes = 16;
  static_assert(kCellsBytesPerWrite / kCellFieldBytes < kMaxRequestColumns);

  SPIN_TRY(CheckLimitsOf(row));
  if (!client_) {
    tally_.stored += row.last_part ? 1 : 0;
    return {};
  }
  if (const std::lock_guard lock(mutex_); tally_.failure) {
    return Fail(*tally_.failure);
  }
  Update update;
  if (row.first_part) {
    current_ = std::make_shared<RowProgress>(RowProgress{.line = row.line});
    if (!merge_) {
      update.DeleteRow();
    }
  }
  // The row's deletion may be one more.
  const size_t cells_per_write = kMaxRepeatedKeyBytes / RowKey(table_, row.key).size() - 1;
  size_t cells = 0;
  size_t bytes = 0;
  for (auto& [column, value] : row.cells) {
    const size_t cell_bytes = kCellFieldBytes + column.size() + value.size();
    if (bytes + cell_bytes > kCellsBytesPerWrite || cells == cells_per_write) {
      Send(row.key, std::exchange(update, {}), /*last=*/false);
      cells = bytes = 0;
    }
    ++cells;
    bytes += cell_bytes;
    update.Put(std::move(column), std::move(value));
  }
  Send(row.key, std::move(update), row.last_part);
  return {};
}

void RowUploader::Send(const std::string& key, Update update, bool last) {
  {
    const std::lock_guard lock(mutex_);
    ++current_->unanswered;
    current_->whole = last;
  }
  client_->ApplyAsync(
      key, std::move(update), [this, row = current_](const Result<Version>& result) {
        const std::lock_guard lock(mutex_);
        row->touched |= result || result.error().code == Code::kUnknown;
        row->failed |= !result;
        if (!result && (!tally_.failure || row->line < tally_.failed_line)) {
          tally_.failed_line = row->line;
          tally_.failure = {result.error().code,
                            fmt::format("line {}: {}", row->line, result.error().message)};
        }
        if (--row->unanswered == 0 && row->whole) {
          Settle(*row);
        }
      });
}

void RowUploader::Settle(const RowProgress& row) {
  if (row.whole && !row.failed) {
    ++tally_.stored;
  } else if (row.touched) {
    ++tally_.uncertain;
  }
}

RowUploader::Tally RowUploader::Finish() {
  SPIN_CHECK(!client_ || client_->Wait());
  const std::lock_guard lock(mutex_);
  if (current_ != nullptr && !current_->whole) {
    Settle(*current_);
  }
  return tally_;
}

}  // namespace spinnaker
