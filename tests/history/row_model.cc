#include "tests/history/row_model.h"

#include <fmt/core.h>

#include <algorithm>
#include <compare>
#include <map>
#include <set>

#include "tests/history/search.h"

namespace spinnaker::history {
namespace {

constexpr Version kUnseenVersion = std::numeric_limits<Version>::max();

struct ModelCell {
  Version version = 0;            // 0: absent.
  std::optional<int64_t> number;  // If an addition wrote it. No put's value is an integer.

  auto operator<=>(const ModelCell&) const = default;
};

struct RowState {
  Sequence sequence = 0;  // The lowest that the range can have reached.
  std::array<ModelCell, kColumns> cells{};

  auto operator<=>(const RowState&) const = default;
};

struct Answer {
  Fate fate = Fate::kDone;
  size_t failed_column = 0;
  int64_t result = 0;
};

bool RowConditionHolds(const RowState& row, const RowCondition& condition) {
  const bool exists = std::ranges::any_of(row.cells, &ModelCell::version);
  if (condition.expects == Expectation::kColumnOrNoRow) {
    return !exists || row.cells.at(condition.column).version != 0;
  }
  return exists == (condition.expects == Expectation::kRow);
}

std::optional<size_t> FirstFailedCondition(const RowState& row, const Operation& write) {
  for (const size_t column : write.Conditions()) {
    if (column == kWholeRow ? !RowConditionHolds(row, *write.row_condition)
                            : write.columns[column].version != row.cells[column].version) {
      return column;
    }
  }
  return std::nullopt;
}

// What the store must do with `write`. The cells that it sets get `version`.
Answer RunWrite(RowState& row, const Operation& write, Version version) {
  if (const std::optional<size_t> failed = FirstFailedCondition(row, write)) {
    return {Fate::kConflict, *failed};
  }
  Answer answer;
  for (size_t column = 0; column < kColumns; ++column) {
    ModelCell& cell = row.cells[column];
    const Effect effect = write.columns[column].effect;
    if (effect == Effect::kAdd) {
      if (cell.version != 0 && !cell.number) {
        return {Fate::kNotInteger};
      }
      if (__builtin_add_overflow(cell.number.value_or(0), write.amount, &answer.result)) {
        return {Fate::kOverflow};
      }
      cell = {version, answer.result};
    } else if (effect != Effect::kNone) {
      const bool puts = effect == Effect::kPut;
      answer.result += write.mode == WriteMode::kCount && puts != (cell.version != 0) ? 1 : 0;
      cell = {puts ? version : 0};
    }
  }
  return answer;
}

// Runs a step whose sequence is known, and says what is wrong with its answer.
std::optional<Breach> RunPlaced(RowState& row, const Placed& step) {
  const Operation& operation = *step.operation;
  if (std::exchange(row.sequence, step.sequence) + (step.applies ? 1 : 0) > step.sequence) {
    return Breach::kSequenceReused;
  }
  if (operation.kind == Kind::kWrite) {
    const Answer due = RunWrite(row, operation, step.sequence);
    const Fate given = step.applies ? Fate::kDone : operation.fate;
    if (due.fate == Fate::kConflict || given == Fate::kConflict) {
      const bool same = due.fate == given && due.failed_column == operation.failed_column;
      return same ? std::nullopt : std::optional(Breach::kWrongCondition);
    }
    const bool same =
        due.fate == given && (operation.fate != Fate::kDone || due.result == operation.result);
    return same ? std::nullopt : std::optional(Breach::kWrongResult);
  }
  for (size_t column = 0; column < kColumns; ++column) {
    const Access& found = operation.columns[column];
    const ModelCell seen{found.version.value_or(0),
                         found.writer == kAdders ? std::optional(found.sum) : std::nullopt};
    if (found.version && seen != row.cells[column]) {
      return seen.version < row.cells[column].version ? Breach::kLostWrite : Breach::kWrongRead;
    }
  }
  return std::nullopt;
}

// The versions of the sums that were read though no acknowledged write made them, by column and
// sum. Amounts are drawn from so many that a sum does not come twice.
using SeenSums = std::map<std::pair<size_t, int64_t>, Version>;

SeenSums FindSeenSums(const std::vector<Placed>& steps) {
  std::set<Version> known;
  SeenSums sums;
  for (const Placed& step : steps) {
    if (step.applies) {
      known.insert(step.sequence);
    }
    for (size_t column = 0; column < kColumns; ++column) {
      const Access& found = step.operation->columns[column];
      if (found.writer == kAdders && !known.contains(*found.version)) {
        sums.try_emplace({column, found.sum}, *found.version);
      }
    }
  }
  return sums;
}

// A hidden write takes the next sequence, unless a read has shown which one it took.
bool RunHidden(RowState& row, const Operation& write, const SeenSums& sums) {
  const Answer answer = RunWrite(row, write, kUnseenVersion);
  ++row.sequence;
  for (size_t column = 0; answer.fate == Fate::kDone && column < kColumns; ++column) {
    const auto seen = sums.find({column, answer.result});
    if (write.columns[column].effect == Effect::kAdd && seen != sums.end() &&
        seen->second >= row.sequence) {
      row.sequence = row.cells[column].version = seen->second;
    }
  }
  return answer.fate == Fate::kDone;
}

std::string DescribeRow(const RowState& row) {
  std::string text;
  for (size_t column = 0; column < kColumns; ++column) {
    if (const ModelCell& cell = row.cells[column]; cell.version != 0) {
      text += fmt::format(" c{}@{}{}", column,
                          cell.version == kUnseenVersion ? "?" : std::to_string(cell.version),
                          cell.number ? fmt::format("={}", *cell.number) : "");
    }
  }
  return text.empty() ? " nothing" : text;
}

}  // namespace

std::optional<Violation> ReplayEveryKind(const std::vector<Placed>& steps,
                                         const std::vector<const Operation*>& hidden) {
  const SeenSums sums = FindSeenSums(steps);
  Search<RowState, Placed> search([&sums](RowState& row, const Placed& step) {
    const bool placed = step.applies || step.operation->answered();
    return placed ? !RunPlaced(row, step) : RunHidden(row, *step.operation, sums);
  });
  for (const Operation* write : hidden) {
    search.AddUncertain(0, {write}, write->start);
  }
  // Their sequences order the steps, and the caller has compared that order with real time.
  for (const Placed& step : steps) {
    search.AddCertain(0, step, 0, step.end());
  }
  auto end = search.Run();
  if (!end) {
    return std::nullopt;
  }
  const Placed& step = end->next.front();
  const std::string detail = fmt::format(
      "{}; but the row held{}{}", step.operation->Describe(), DescribeRow(end->state),
      end->cut_short ? "; the search among the writes of unknown outcome was cut short" : "");
  return Violation{RunPlaced(end->state, step).value_or(Breach::kWrongRead), detail};
}

}  // namespace spinnaker::history
