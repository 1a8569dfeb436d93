#include "tests/history/history.h"

#include <fmt/core.h>

#include <chrono>

namespace spinnaker::history {
namespace {

std::string DescribeAccess(const Access& access, size_t column, bool write) {
  std::string text;
  if (access.effect != Effect::kNone) {
    constexpr std::array kEffectNames{"", "put", "delete", "add to"};
    text += fmt::format(" {} c{}", kEffectNames.at(Raw(access.effect)), column);
  }
  if (access.version) {
    text += fmt::format(" {}c{}@{}", write ? "if " : "", column, *access.version);
  }
  if (access.writer == kAdders) {
    text += fmt::format("={}", access.sum);
  } else if (access.writer != kNobody) {
    text += access.writer == kGarbled ? "=garbled" : fmt::format("=#{}", access.writer);
  }
  return text;
}

std::string DescribeRowCondition(const RowCondition& condition) {
  if (condition.expects == Expectation::kColumnOrNoRow) {
    return fmt::format(" if c{} or no row", condition.column);
  }
  return condition.expects == Expectation::kRow ? " if row" : " if no row";
}

std::string DescribeFate(const Operation& operation) {
  switch (operation.fate) {
    case Fate::kDone:
      return fmt::format("done at sequence {}", operation.sequence) +
             (operation.mode == WriteMode::kPlain ? "" : fmt::format(" with {}", operation.result));
    case Fate::kConflict:
      return fmt::format("conflict on {} at sequence {}",
                         operation.failed_column == kWholeRow
                             ? "the row"
                             : fmt::format("c{}", operation.failed_column),
                         operation.sequence);
    case Fate::kNotInteger:
      return fmt::format("no integer at sequence {}", operation.sequence);
    case Fate::kOverflow:
      return fmt::format("overflow at sequence {}", operation.sequence);
    case Fate::kFailed:
      return "not applied";
    case Fate::kUnknown:
      break;
  }
  return "outcome unknown";
}

}  // namespace

std::string DescribeTimes(Duration started_at, Duration ended_at, Tick end) {
  using Seconds = std::chrono::duration<double>;
  return fmt::format("[{:.6f}s, {}]", Seconds(started_at).count(),
                     end == kNever ? "no end" : fmt::format("{:.6f}s", Seconds(ended_at).count()));
}

std::vector<size_t> Operation::Conditions() const {
  std::vector<size_t> conditions;
  for (size_t column = 0; column <= kColumns; ++column) {
    if (row_condition && row_condition->place == column) {
      conditions.push_back(kWholeRow);
    }
    if (column < kColumns && columns[column].version) {
      conditions.push_back(column);
    }
  }
  return conditions;
}

std::string Operation::Describe() const {
  constexpr std::array kKindNames{"write", "strong read", "timeline read"};
  std::string text =
      fmt::format("#{} {} client {} row {} {}:", id, DescribeTimes(started_at, ended_at, end),
                  client, row, kKindNames.at(Raw(kind)));
  for (size_t column = 0; column < kColumns; ++column) {
    text += DescribeAccess(columns.at(column), column, kind == Kind::kWrite);
  }
  text += row_condition ? DescribeRowCondition(*row_condition) : "";
  text += mode == WriteMode::kAdd ? fmt::format(" by {}", amount) : "";
  text += mode == WriteMode::kCount ? " counting" : "";
  return text + ", " + DescribeFate(*this);
}

Operation& History::Begin(Operation operation) {
  operation.id = operations_.size() + 1;
  operation.start = ++last_tick_;
  operation.started_at = clock_();
  unknown_writes_.at(operation.row) += operation.kind == Kind::kWrite ? 1 : 0;
  return operations_.emplace_back(operation);
}

void History::End(Operation& operation, Fate fate, Sequence sequence) {
  operation.fate = fate;
  operation.sequence = sequence;
  operation.end = ++last_tick_;
  operation.ended_at = clock_();
  unknown_writes_[operation.row] -=
      operation.kind == Kind::kWrite && fate != Fate::kUnknown ? 1 : 0;
  acknowledged_ += operation.kind == Kind::kWrite && fate == Fate::kDone ? 1 : 0;
}

Operation& History::Beside(const Operation& read, uint32_t row) {
  Operation& other = operations_.emplace_back(read);
  other.id = operations_.size();
  other.row = row;
  other.columns = {};
  return other;
}

const Operation* History::Find(OperationId id) const {
  return id == kNobody || id > operations_.size() ? nullptr : &operations_[id - 1];
}

}  // namespace spinnaker::history
