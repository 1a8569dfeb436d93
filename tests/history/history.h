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
#include "net/protocol/messages.h"

// What clients asked of a cluster and what they were told.
namespace spinnaker::history {

inline constexpr size_t kColumns = 4;  // Of each row.
// In place of a column, this names the condition on the row.
inline constexpr size_t kWholeRow = kColumns;

// Where the checker tries writes of unknown outcome in every order, a row or a key has no more than
// this many, those in flight included.
inline constexpr size_t kMaxUnknownWrites = 8;

// Counts from 1. Each value names the operation that wrote it, so no two writes share one.
using OperationId = uint64_t;
inline constexpr OperationId kNobody = 0;
inline constexpr OperationId kGarbled = std::numeric_limits<OperationId>::max();
inline constexpr OperationId kAdders = kGarbled - 1;  // The value is a sum, which names nobody.

// Counts the starts and ends of operations. One thread records them all, so their order is exact.
using Tick = uint64_t;
inline constexpr Tick kNever = std::numeric_limits<Tick>::max();

enum class Kind : uint8_t { kWrite, kStrongRead, kTimelineRead };

enum class Fate : uint8_t {
  kUnknown,  // Also while it is in flight.
  kDone,
  kConflict,
  kNotInteger,
  kOverflow,
  kFailed,  // A write that was not applied, or a read without an answer.
};

enum class Effect : uint8_t { kNone, kPut, kDelete, kAdd };

// What one operation did with one column.
struct Access {
  Effect effect = Effect::kNone;
  // What a read found, or what a write's condition asked for. 0 is absent.
  std::optional<Version> version;
  OperationId writer = kNobody;  // Of the value that a read found.
  int64_t sum = 0;               // That value, with kAdders.
};

struct RowCondition {
  Expectation expects = Expectation::kRow;
  uint8_t column = 0;  // For kColumnOrNoRow.
  uint8_t place = 0;   // The conditions on the versions of lower columns come before it.
};

struct Operation {
  Kind kind = Kind::kWrite;
  Fate fate = Fate::kUnknown;
  uint8_t failed_column = 0;  // Whose condition a conflict named.
  WriteMode mode = WriteMode::kPlain;
  std::optional<RowCondition> row_condition;
  uint32_t client = 0;
  uint32_t row = 0;
  std::array<Access, kColumns> columns;
  Sequence sequence = 0;  // As the reply gave it.
  int64_t amount = 0;     // That it adds.
  int64_t result = 0;     // The sum or the count in the reply.

  // With its id, these two decide the values that a write puts.
  uint32_t padding_bytes = 0;
  uint64_t number = 0;

  OperationId id = kNobody;
  Tick start = 0;
  Tick end = kNever;
  Duration started_at{};  // For people.
  Duration ended_at{};

  [[nodiscard]] bool answered() const { return fate != Fate::kUnknown && fate != Fate::kFailed; }
  // The columns of a write's conditions, in the order of its request.
  [[nodiscard]] std::vector<size_t> Conditions() const;
  [[nodiscard]] std::string Describe() const;
};

[[nodiscard]] std::string DescribeTimes(Duration started_at, Duration ended_at, Tick end);

struct Row {
  std::string key;  // A row key.
  // Rows with the same number draw their sequences from one log. A row may always have its own.
  uint32_t range = 0;
  // It also takes additions, counts and row conditions. At least one row of a history does not.
  bool every_kind = false;
};

// Every row is empty when its history begins.
class History {
 public:
  History(std::vector<Row> rows, std::function<Duration()> clock)
      : rows_(std::move(rows)), clock_(std::move(clock)), unknown_writes_(rows_.size()) {}

  // The reference lasts as long as the history.
  Operation& Begin(Operation operation);
  void End(Operation& operation, Fate fate, Sequence sequence = 0);

  // Adds a read of another row, which was made by the same call as `read`.
  Operation& Beside(const Operation& read, uint32_t row);

  [[nodiscard]] bool TakesWrites(uint32_t row) const {
    return !rows_[row].every_kind || unknown_writes_[row] < kMaxUnknownWrites;
  }

  [[nodiscard]] const Operation* Find(OperationId id) const;
  [[nodiscard]] const std::deque<Operation>& operations() const { return operations_; }
  [[nodiscard]] const std::vector<Row>& rows() const { return rows_; }
  [[nodiscard]] uint64_t acknowledged() const { return acknowledged_; }

 private:
  std::vector<Row> rows_;
  std::function<Duration()> clock_;
  std::vector<size_t> unknown_writes_;  // By row.
  std::deque<Operation> operations_;
  Tick last_tick_ = 0;
  uint64_t acknowledged_ = 0;
};

}  // namespace spinnaker::history
