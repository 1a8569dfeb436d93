#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/io/loop.h"
#include "net/client/session.h"
#include "tests/history/history.h"
#include "tests/sim/world/random.h"

namespace spinnaker::history {

struct WorkloadOptions {
  // Only increments the first cell of the first row, by a read and a conditional put.
  bool counter = false;
  size_t depth = 2;  // Calls in flight.
  sim::Delay think{};
  uint32_t max_padding_bytes = 100;
  double write_share = 0.5;
  double timeline_share = 0.4;  // Of the reads.
};

// One client that makes random calls and records them. The history's rows are in key order. The
// session must be destroyed along with it.
class Workload {
 public:
  Workload(History& history, Loop& loop, Session& session, uint32_t client, uint64_t seed,
           const WorkloadOptions& options);

  void Start();
  void Stop() { running_ = false; }  // The calls in flight go on.

  // Reads every cell strongly, until that has worked.
  void ReadBack();

  // For a strong read that is made by other means, such as a backup, of the range that holds `row`.
  // `reply` has every cell of `span`. A read that fails is never ended.
  Operation& BeginSnapshot(uint32_t row);
  void EndSnapshot(Operation& read, const KeySpan& span, const Reply& reply);

  [[nodiscard]] bool idle() const { return chains_ == 0; }
  [[nodiscard]] uint64_t counter() const { return counter_; }  // As it was last read.
  [[nodiscard]] const std::string& last_error() const { return last_error_; }

  // A reply that the history has no words for, such as cells that were not asked for.
  [[nodiscard]] const std::optional<std::string>& nonsense() const { return nonsense_; }

 private:
  using Then = std::function<void(const Operation&)>;
  using Columns = std::vector<size_t>;

  void Continue();
  void Call();
  void Increment();
  void ReadBackFrom(uint32_t row);

  Columns SomeColumns();
  void WriteAtRandom(uint32_t row, Then then);
  void Diversify(Operation& plan, bool& delete_row);
  void Write(Operation plan, bool delete_row, Then then);
  void Get(Kind kind, uint32_t row, const Columns& columns, Then then);
  void Scan(Kind kind, uint32_t first_row, uint32_t last_row, Then then);

  void EndWrite(Operation& write, const Status& status, const Reply& reply);
  bool EndRead(Operation& read, const Status& status, const Reply& reply);
  size_t Observe(Operation& read, size_t column, const Reply& reply);
  void NoteError(const Operation& operation, const Error& error);
  void ExpectCells(const Operation& read, size_t expected, const Reply& reply);

  History* history_;
  Loop* loop_;
  Session* session_;
  uint32_t client_;
  sim::Random random_;
  WorkloadOptions options_;
  bool running_ = false;
  size_t chains_ = 0;
  uint32_t last_row_ = 0;
  uint64_t counter_ = 0;
  std::vector<std::array<Version, kColumns>> versions_;  // The last that it learnt of.
  std::string last_error_;
  std::optional<std::string> nonsense_;
  Lifetime lifetime_;
};

}  // namespace spinnaker::history
