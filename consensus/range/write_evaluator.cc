#include "consensus/range/write_evaluator.h"

#include <algorithm>
#include <optional>
#include <unordered_map>
#include <utility>

#include "engine/base/decimal.h"
#include "engine/base/rare_path.h"

namespace spinnaker {
namespace {

constexpr size_t kMaxSearches = 1024;

}  // namespace

Status WriteEvaluator::Decide(const WriteRequest& request, Version version_offset, Write& write) {
  write.result = WriteResult::kApplied;
  write.number = 0;
  write.mutations.clear();
  row_ = request.row;
  if (!request.conditions.empty() || request.mode != WriteMode::kPlain) {
    pending_ = pending_rows_.Find(*queue_, row_);
  }
  for (size_t i = 0; i < request.conditions.size(); ++i) {
    SPIN_ASSIGN(const bool holds, Holds(request.conditions[i], version_offset));
    if (!holds) {
      write.result = WriteResult::kConflict;
      write.number = static_cast<int64_t>(i);
      return {};
    }
  }
  if (!searches_.empty()) {
    RewindSearch(request);
  }
  if (request.mode != WriteMode::kPlain) {
    return request.mode == WriteMode::kCount ? Count(request, write)
                                             : Add(request.changes.front(), write);
  }
  for (const Change& change : request.changes) {
    write.mutations.push_back({change.kind, row_, change.column, change.value});
  }
  return {};
}

Result<WriteEvaluator::Cell> WriteEvaluator::Latest(std::string_view column) {
  if (pending_ != nullptr) {
    const auto found = pending_->cells.find(column);
    if (found != pending_->cells.end() || pending_->cleared) {
      SPIN_RARE("write.condition_saw_pending");
      return found == pending_->cells.end() ? Cell{} : found->second;
    }
  }
  SPIN_ASSIGN(const std::optional<CellView> cell, store_->Get(row_, column));
  return cell ? Cell{cell->value, cell->version} : Cell{};
}

Result<bool> WriteEvaluator::Holds(const Condition& condition, Version version_offset) {
  if (condition.expects <= Expectation::kColumnOrNoRow) {
    SPIN_ASSIGN(const Cell cell, Latest(condition.column));
    if (condition.expects == Expectation::kVersion) {
      return (cell.version == 0 ? 0 : cell.version + version_offset) == condition.version;
    }
    if (cell.version != 0) {
      return true;
    }
  }
  SPIN_ASSIGN(const bool exists, RowExists());
  return exists == (condition.expects == Expectation::kRow);
}

Result<bool> WriteEvaluator::RowExists() {
  if (pending_ != nullptr && (pending_->live_cells > 0 || pending_->cleared)) {
    return pending_->live_cells > 0;
  }
  const auto search = searches_.find(row_);
  bool found = false;
  const auto visit = [this, &found](const CellView& cell) {
    found = pending_ == nullptr || !pending_->cells.contains(cell.column);
    return !found;
  };
  SPIN_ASSIGN(std::optional<std::string> resume,
              store_->Scan(search == searches_.end() ? row_ : std::string_view(search->second),
                           PrefixEnd(row_), visit));
  if (found || !resume) {
    if (search != searches_.end()) {
      searches_.erase(search);
    }
    return found;
  }
  if (search == searches_.end() && searches_.size() == kMaxSearches) {
    searches_.erase(searches_.begin());
  }
  searches_.insert_or_assign(std::string(row_), *std::move(resume));
  return Fail(Code::kCold, "the row has many deleted cells");
}

void WriteEvaluator::RewindSearch(const WriteRequest& request) {
  if (const auto search = searches_.find(row_); search != searches_.end()) {
    for (const Change& change : request.changes) {
      if (change.kind == MutationKind::kPut) {
        search->second = std::min(search->second, CellKey(row_, change.column));
      }
    }
  }
}

Status WriteEvaluator::Count(const WriteRequest& request, Write& write) {
  std::unordered_map<std::string_view, bool> changed;  // Whether each column is there by now.
  Status warm;
  for (const Change& change : request.changes) {
    const bool puts = change.kind == MutationKind::kPut;
    bool present = false;
    if (const auto earlier = changed.find(change.column); earlier != changed.end()) {
      present = earlier->second;
    } else if (const Result<Cell> cell = Latest(change.column)) {
      present = cell->version != 0;
    } else if (cell.error().code == Code::kCold) {
      warm = Fail(cell.error());  // It goes on, so that all cold columns are fetched together.
    } else {
      return Fail(cell.error());
    }
    if (&change != &request.changes.back()) {
      changed[change.column] = puts;
    }
    write.number += puts != present ? 1 : 0;
    if (puts || present) {
      write.mutations.push_back({change.kind, row_, change.column, change.value});
    }
  }
  return warm;
}

Status WriteEvaluator::Add(const Change& change, Write& write) {
  SPIN_ASSIGN(const Cell cell, Latest(change.column));
  const std::optional<int64_t> before = cell.version == 0 ? 0 : ParseDecimal(cell.value);
  int64_t sum = 0;
  if (!before) {
    write.result = WriteResult::kNotInteger;
  } else if (__builtin_add_overflow(*before, ParseDecimal(change.value).value(), &sum)) {
    write.result = WriteResult::kOverflow;
  } else {
    write.number = sum;
    sum_ = std::to_string(sum);
    write.mutations.push_back({MutationKind::kPut, row_, change.column, sum_});
  }
  return {};
}

}  // namespace spinnaker
