#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <functional>
#include <limits>
#include <optional>
#include <string>
#include <vector>

#include "engine/base/clock.h"
#include "engine/base/ids.h"

// What clients asked of a cluster and what they were told.
namespace spinnaker::history {

inline constexpr size_t kColumns = 4;  // Of each row.

// Counts from 1. Each value names the operation that wrote it, so no two writes share one.
using OperationId = uint64_t;
inline constexpr OperationId kNobody = 0;
inline constexpr OperationId kGarbled = std::numeric_limits<OperationId>::max();

// Counts the starts and ends of operations. One thread records them all, so their order is exact.
using Tick = uint64_t;
inline constexpr Tick kNever = std::numeric_limits<Tick>::max();

enum class Kind : uint8_t { kWrite, kStrongRead, kTimelineRead };

enum class Fate : uint8_t {
  kUnknown,  // Also while it is in flight.
  kDone,
  kConflict,
  kFailed,  // A write that was not applied, or a read without an answer.
};

enum class Effect : uint8_t { kNone, kPut, kDelete };

// What one operation did with one column.
struct Access {
  Effect effect = Effect::kNone;
  // What a read found, or what a write's condition asked for. 0 is absent.
  std::optional<Version> version;
  OperationId writer = kNobody;  // Of the value that a read found.
};

struct Operation {
  Kind kind = Kind::kWrite;
  Fate fate = Fate::kUnknown;
  uint8_t failed_column = 0;  // Whose condition a conflict named.
  uint32_t client = 0;
  uint32_t row = 0;
  std::array<Access, kColumns> columns;
  Sequence sequence = 0;  // As the reply gave it.

  // With its id, these two decide the values that a write puts.
  uint32_t padding_bytes = 0;
  uint64_t number = 0;

  OperationId id = kNobody;
  Tick start = 0;
  Tick end = kNever;
  Duration started_at{};  // For people.
  Duration ended_at{};

  [[nodiscard]] bool answered() const { return fate == Fate::kDone || fate == Fate::kConflict; }
  [[nodiscard]] std::string Describe() const;
};

struct Row {
  std::string key;  // A row key.
  // Rows with the same number draw their sequences from one log. A row may always have its own.
  uint32_t range = 0;
};

// Every row is empty when its history begins.
class History {
 public:
  History(std::vector<Row> rows, std::function<Duration()> clock)
      : rows_(std::move(rows)), clock_(std::move(clock)) {}

  // The reference lasts as long as the history.
  Operation& Begin(Operation operation);
  void End(Operation& operation, Fate fate, Sequence sequence = 0);

  // Adds a read of another row, which was made by the same call as `read`.
  Operation& Beside(const Operation& read, uint32_t row);

  [[nodiscard]] const Operation* Find(OperationId id) const;
  [[nodiscard]] const std::deque<Operation>& operations() const { return operations_; }
  [[nodiscard]] const std::vector<Row>& rows() const { return rows_; }
  [[nodiscard]] uint64_t acknowledged() const { return acknowledged_; }

 private:
  std::vector<Row> rows_;
  std::function<Duration()> clock_;
  std::deque<Operation> operations_;
  Tick last_tick_ = 0;
  uint64_t acknowledged_ = 0;
};

}  // namespace spinnaker::history
