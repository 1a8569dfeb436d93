#include "tests/history/history.h"

#include <fmt/core.h>

#include <chrono>

namespace spinnaker::history {
namespace {

std::string DescribeAccess(const Access& access, size_t column, bool write) {
  std::string text;
  if (access.effect != Effect::kNone) {
    text += fmt::format(" {} c{}", access.effect == Effect::kPut ? "put" : "delete", column);
  }
  if (access.version) {
    text += fmt::format(" {}c{}@{}", write ? "if " : "", column, *access.version);
  }
  if (access.writer != kNobody) {
    text += access.writer == kGarbled ? "=garbled" : fmt::format("=#{}", access.writer);
  }
  return text;
}

std::string DescribeFate(const Operation& operation) {
  switch (operation.fate) {
    case Fate::kDone:
      return fmt::format("done at sequence {}", operation.sequence);
    case Fate::kConflict:
      return fmt::format("conflict on c{} at sequence {}", operation.failed_column,
                         operation.sequence);
    case Fate::kFailed:
      return "not applied";
    case Fate::kUnknown:
      break;
  }
  return "outcome unknown";
}

}  // namespace

std::string Operation::Describe() const {
  using Seconds = std::chrono::duration<double>;
  constexpr std::array kKindNames{"write", "strong read", "timeline read"};
  std::string text =
      fmt::format("#{} [{:.6f}s, {}] client {} row {} {}:", id, Seconds(started_at).count(),
                  end == kNever ? "no end" : fmt::format("{:.6f}s", Seconds(ended_at).count()),
                  client, row, kKindNames.at(Raw(kind)));
  for (size_t column = 0; column < kColumns; ++column) {
    text += DescribeAccess(columns.at(column), column, kind == Kind::kWrite);
  }
  return text + ", " + DescribeFate(*this);
}

Operation& History::Begin(Operation operation) {
  operation.id = operations_.size() + 1;
  operation.start = ++last_tick_;
  operation.started_at = clock_();
  return operations_.emplace_back(operation);
}

void History::End(Operation& operation, Fate fate, Sequence sequence) {
  operation.fate = fate;
  operation.sequence = sequence;
  operation.end = ++last_tick_;
  operation.ended_at = clock_();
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
