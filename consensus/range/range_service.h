#pragma once

#include <chrono>
#include <cstdint>
#include <deque>
#include <list>
#include <optional>
#include <string>

#include "consensus/paxos/replica.h"
#include "consensus/range/reads.h"
#include "consensus/range/retry_table.h"
#include "consensus/range/write_evaluator.h"
#include "engine/base/lifetime.h"
#include "engine/store/store.h"
#include "net/server/service.h"
#include "tools/node/shard/shard_context.h"

namespace spinnaker {

// The client requests of one range: admits them, makes them wait, and answers them.
//
// A refused condition is replicated like any write, with no mutations. So it is a strong read, it
// is answered after the write that it saw (rule 9), and its retry is refused too (rule 10).
class RangeService {
 public:
  // `touch` asks for Resume() and Replica::Transmit() at the end of the turn.
  RangeService(const ShardContext& shard, Replica& replica, Store& store, const RetryTable& retries,
               Task touch);

  // A get, a scan or a write.
  void Handle(const Request& request, const Caller& caller);

  void OnApplied(Sequence sequence, const Write& write);

  // Goes on with the requests that wait, as far as it can.
  void Resume();

  // Gives up on the requests that have waited too long.
  void Tick(Instant now);

  // Sends every request that waits elsewhere.
  void OnRoleChanged();
  // The same for those that wait for the disk, before the range is dropped.
  void Close();

 private:
  struct Waiting {
    std::string request;  // Encoded.
    Caller caller;
    Instant since;
    bool starts_over = false;  // A timeline read that is served as a strong one.
    uint64_t beat = 0;         // That a strong read waits for.
  };

  struct Proposed {
    Sequence sequence = 0;
    Caller caller;
    Instant since;
  };

  // What only a leader that has opened its epoch knows.
  struct Leadership {
    RetryTable writes;  // Committed or proposed.
    std::chrono::milliseconds range_time_at_start;
    Instant start;
    WriteEvaluator evaluator;
  };

  [[nodiscard]] Waiting Keep(const Request& request, const Caller& caller,
                             bool starts_over = false) const;
  [[nodiscard]] static Request Reopen(const Waiting& waiting);
  void Turn(const Caller& caller, Outcome outcome, std::string_view text = {}) const;
  void AwaitDisk(Waiting waiting);
  void AnswerWrite(const Caller& caller, Sequence sequence, WriteResult result,
                   int64_t number) const;

  void HandleRead(const Request& request, Consistency consistency, const Caller& caller);
  void Read(const Request& request, const Caller& caller, bool starts_over);
  void ResumeReads();

  void CountPending();
  void ResumeWrites();
  // False if the write must wait its turn.
  [[nodiscard]] bool TryWrite(const WriteRequest& request, const Caller& caller);
  [[nodiscard]] bool AnswerFromMemory(const WriteRequest& request, const Caller& caller);
  [[nodiscard]] std::chrono::milliseconds RangeTime() const;

  const ShardContext& shard_;
  Replica& replica_;
  Store& store_;
  const RetryTable& retries_;
  const Task touch_;
  RangeReader reader_;
  Instant ticked_at_;
  PendingBudget::Account account_{shard_.pending, touch_};
  Sequence counted_at_commit_ = 0;
  Instant moved_at_;  // When a record last committed, or none was pending.

  std::optional<Leadership> leadership_;
  std::deque<Waiting> reads_;
  std::deque<Waiting> writes_;
  std::list<Waiting> cold_;
  std::deque<Proposed> proposed_;  // By sequence.
  size_t room_wanted_ = 0;         // By the first write that waits, if the budget refused it.
  Write write_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
