#include "consensus/range/reads.h"

#include <algorithm>
#include <optional>

#include "engine/base/bounds.h"
#include "engine/base/size_limits.h"
#include "engine/command/commands.h"

namespace spinnaker {
namespace {

constexpr size_t kDefaultPageBytes = 1 * kMiB;
constexpr size_t kMaxPageBytes = 16 * kMiB;
constexpr size_t kCellOverheadBytes = 16;
constexpr size_t kKeptReplyBytes = 16 * kKiB;

// How often a page asks the store to go on, to get one row whole.
constexpr int kMaxStoreScans = 64;

// Passing so many cells takes about as long as seeking the next row.
constexpr size_t kCellsWorthASeek = 32;

CellView WithoutValue(const CellView& cell) { return {cell.row, cell.column, {}, cell.version}; }

// Empty unless all that the scan covers lies in one row.
std::string_view OnlyRowOf(const ScanRequest& request) {
  const std::string_view row = RowOf(request.from);
  // No key lies between those of a row and its key with the last byte raised by one.
  const bool ends_in_row =
      !row.empty() && request.to.starts_with(row.substr(0, row.size() - 1)) &&
      (request.to.starts_with(row) || request.to.substr(row.size() - 1) == "\x02");
  return ends_in_row ? row : std::string_view();
}

}  // namespace

void RangeReader::Begin() {
  bytes_.clear();
  copied_.clear();
  reply_.cells.clear();
  reply_.text = {};
  reply_.resume = {};
  reply_.sequence = store_.applied().sequence + version_offset_;
}

void RangeReader::Copy(const CellView& cell, bool new_row) {
  const std::string_view row = new_row ? cell.row : std::string_view();
  bytes_.append(row).append(cell.column).append(cell.value);
  copied_.push_back({row.size(), cell.column.size(), cell.value.size(), cell.version});
}

Reply* RangeReader::Finish() {
  Decoder in(bytes_);
  std::string_view row;
  for (const Copied& cell : copied_) {
    row = cell.row == 0 ? row : in.Take(cell.row);
    reply_.cells.push_back({row, in.Take(cell.column), in.Take(cell.value), cell.version});
  }
  for (CellView& cell : reply_.cells) {
    cell.version += version_offset_;
  }
  return &reply_;
}

void RangeReader::Shrink() {
  effects_.Shrink();
  if (bytes_.capacity() > kKeptReplyBytes || copied_.capacity() > kKeptReplyBytes) {
    std::string().swap(bytes_);
    std::vector<Copied>().swap(copied_);
    std::vector<CellView>().swap(reply_.cells);
  }
}

Result<Reply*> RangeReader::RunCommand(const GetRequest& request) {
  SPIN_ASSIGN(const command::Spec* spec, command::Resolve(request.command, /*writes=*/false));
  view_.version_offset = version_offset_;
  SPIN_TRY(command::Evaluate(*spec, request.row, request.command, 0, view_, effects_));
  reply_.text = effects_.reply;
  return &reply_;
}

Result<Reply*> RangeReader::Read(const GetRequest& request) {
  Begin();
  if (KindOf(request) == RequestKind::kReadCommand) {
    return RunCommand(request);
  }
  for (const std::string_view column : request.columns) {
    SPIN_ASSIGN(const std::optional<CellView> cell, store_.Get(request.row, column));
    if (!cell) {
      continue;
    }
    if (request.columns.size() == 1) {
      reply_.cells.push_back(*cell);
      break;
    }
    Copy(*cell, copied_.empty());
    if (const size_t size = bytes_.size() + copied_.size() * kCellOverheadBytes;
        size > kMaxReplyBytes - kMiB) {
      return Fail(PastLimit("the reply", size, kMaxReplyBytes - kMiB));
    }
  }
  return Finish();
}

Result<Reply*> RangeReader::Read(const ScanRequest& request) {
  Begin();
  if (const std::string_view row = request.marker.empty() ? std::string_view() : OnlyRowOf(request);
      !row.empty()) {
    SPIN_ASSIGN(std::optional<CellView> cell, store_.Get(row, request.marker));
    if (cell) {
      cell->value = request.detail == ScanDetail::kCells ? cell->value : std::string_view();
      reply_.cells.push_back(*cell);
      return Finish();
    }
  }

  const KeySpan& span = store_.span();
  const bool runs_on = !span.to.empty() && (request.to.empty() || request.to > span.to);
  const std::string_view to = runs_on ? span.to : request.to;
  const bool rows = request.detail == ScanDetail::kRows;
  SPIN_ASSIGN(const std::optional<std::string> resume,
              rows ? CopyRows(request, to) : CopyCells(request, to));
  resume_ = resume.value_or(runs_on ? span.to : std::string());
  reply_.resume = resume_;
  Reply* reply = Finish();
  if (rows && !request.marker.empty()) {
    SPIN_TRY(ShowMarkers(request.marker));
  }
  return reply;
}

bool RangeReader::IsFull(const ScanRequest& request) const {
  const size_t max_bytes = request.max_bytes == 0
                               ? kDefaultPageBytes
                               : std::min<size_t>(request.max_bytes, kMaxPageBytes);
  return bytes_.size() + copied_.size() * kCellOverheadBytes >= max_bytes ||
         (request.max_cells != 0 && copied_.size() >= request.max_cells);
}

RangeReader::Resume RangeReader::CopyCells(const ScanRequest& request, std::string_view to) {
  std::string row;  // The last that was copied, from cell `row_start` on.
  size_t row_start = 0;
  size_t rows = 0;
  const bool values = request.detail == ScanDetail::kCells;
  const auto visit = [&](const CellView& cell) {
    const bool new_row = cell.row != row;
    if (IsFull(request) || (new_row && request.max_rows != 0 && rows == request.max_rows)) {
      return false;
    }
    if (new_row) {
      row = cell.row;
      row_start = copied_.size();
      ++rows;
    }
    Copy(values ? cell : WithoutValue(cell), new_row);
    return true;
  };

  std::optional<std::string> resume(request.from);
  for (int scans = 0; resume && !IsFull(request) && scans < kMaxStoreScans; ++scans) {
    if (rows > 1 || (rows == 1 && !resume->starts_with(row))) {
      break;
    }
    const std::string from = *std::move(resume);
    SPIN_ASSIGN(resume, store_.Scan(from, to, visit));
  }

  if (resume && rows > 0) {
    // The next page is of a later LSN, so it starts with a whole row wherever it can.
    if (!resume->starts_with(row)) {
      resume = std::max(std::string(RowOf(*resume)), PrefixEnd(row));
    } else if (rows > 1) {
      copied_.resize(row_start);
      resume = row;
    }
  }
  return resume;
}

RangeReader::Resume RangeReader::CopyRows(const ScanRequest& request, std::string_view to) {
  const auto full = [&] {
    return IsFull(request) || (request.max_rows != 0 && copied_.size() >= request.max_rows);
  };
  std::string row;  // The last that was copied.
  size_t passed = 0;
  const auto visit = [&](const CellView& cell) {
    if (cell.row == row) {
      return ++passed < kCellsWorthASeek;
    }
    if (full()) {
      return false;
    }
    row = cell.row;
    passed = 0;
    Copy(WithoutValue(cell), /*new_row=*/true);
    return true;
  };

  std::optional<std::string> resume(request.from);
  for (int scans = 0; resume && !full() && scans < kMaxStoreScans; ++scans) {
    const std::string from = *std::move(resume);
    SPIN_ASSIGN(resume, store_.Scan(from, to, visit));
    if (resume && !row.empty() && resume->starts_with(row)) {
      resume = PrefixEnd(row);
    }
    if (resume && !to.empty() && *resume >= to) {
      resume.reset();
    }
  }
  return resume;
}

Status RangeReader::ShowMarkers(std::string_view marker) {
  Status warm;
  for (CellView& cell : reply_.cells) {
    const Result<std::optional<CellView>> marked = store_.Get(cell.row, marker);
    if (!marked && marked.error().code != Code::kCold) {
      return Fail(marked.error());
    }
    if (!marked) {
      warm = Fail(marked.error());  // It goes on, so that all cold rows are fetched together.
    } else if (*marked) {
      cell.column = marker;
      cell.version = (*marked)->version + version_offset_;
    }
  }
  return warm;
}

}  // namespace spinnaker
