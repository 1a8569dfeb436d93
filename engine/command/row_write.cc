#include "engine/command/row_write.h"

#include <optional>
#include <unordered_map>

#include "engine/base/decimal.h"

namespace spinnaker::command {
namespace {

Result<bool> Holds(const Condition& condition, std::string_view row, ReadView& view) {
  if (condition.expects <= Expectation::kColumnOrNoRow) {
    SPIN_ASSIGN(const std::optional<CellView> cell, view.Get(row, condition.column));
    if (condition.expects == Expectation::kVersion) {
      return (cell ? cell->version : 0) == condition.version;
    }
    if (cell) {
      return true;
    }
  }
  SPIN_ASSIGN(const bool exists, view.RowExists(row));
  return exists == (condition.expects == Expectation::kRow);
}

Status CountChanges(const RowWrite& request, ReadView& view, Write& write) {
  std::unordered_map<std::string_view, bool> changed;  // Whether each column is there by now.
  Status warm;
  for (const Change& change : request.changes) {
    const bool puts = change.kind == MutationKind::kPut;
    bool present = false;
    if (const auto earlier = changed.find(change.column); earlier != changed.end()) {
      present = earlier->second;
    } else if (const auto cell = view.Get(request.row, change.column)) {
      present = cell->has_value();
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
      write.mutations.push_back({change.kind, request.row, change.column, change.value});
    }
  }
  return warm;
}

Status AddToCell(std::string_view row, const Change& change, ReadView& view, Effects& effects) {
  SPIN_ASSIGN(const std::optional<CellView> cell, view.Get(row, change.column));
  const std::optional<int64_t> before = cell ? ParseDecimal(cell->value) : 0;
  Write& write = effects.write;
  int64_t sum = 0;
  if (!before) {
    write.result = WriteResult::kNotInteger;
  } else if (__builtin_add_overflow(*before, ParseDecimal(change.value).value(), &sum)) {
    write.result = WriteResult::kOverflow;
  } else {
    write.number = sum;
    write.mutations.push_back({MutationKind::kPut, row, change.column,
                               effects.values.emplace_front(std::to_string(sum))});
  }
  return {};
}

}  // namespace

Status Evaluate(const RowWrite& write, ReadView& view, Effects& effects) {
  effects.Clear();
  for (size_t i = 0; i < write.conditions.size(); ++i) {
    SPIN_ASSIGN(const bool holds, Holds(write.conditions[i], write.row, view));
    if (!holds) {
      effects.write.result = WriteResult::kConflict;
      effects.write.number = static_cast<int64_t>(i);
      return {};
    }
  }
  if (write.mode == WriteMode::kCount) {
    return CountChanges(write, view, effects.write);
  }
  if (write.mode == WriteMode::kAdd) {
    return AddToCell(write.row, write.changes.front(), view, effects);
  }
  for (const Change& change : write.changes) {
    effects.write.mutations.push_back({change.kind, write.row, change.column, change.value});
  }
  return {};
}

}  // namespace spinnaker::command
