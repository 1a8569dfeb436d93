#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "consensus/range/parked_requests.h"
#include "consensus/range/range_context.h"
#include "consensus/range/reads.h"
#include "consensus/range/retry_table.h"
#include "consensus/range/write_evaluator.h"
#include "engine/base/lifetime.h"
#include "net/server/service.h"

namespace spinnaker {

// The client requests of one range: admits them, makes them wait, and answers them.
//
// A refused condition is replicated like any write, with no mutations. So it is a strong read, it
// is answered after the write that it saw (rule 9), and its retry is refused too (rule 10).
class RangeService {
 public:
  RangeService(RangeContext& range, const RetryTable& retries)
      : range_(range), replica_(range.replica), retries_(retries), ticked_at_(range.loop().Now()) {}

  // Once the range has its store.
  void Open() { reader_.emplace(*range_.store, replica_.descriptor().version_offset); }

  // A get, a scan or a write.
  void Handle(const Request& request, const Caller& caller);

  void OnApplied(Sequence sequence, const Write& write);
  void OnInstalled() { reader_->OnInstalled(); }

  // Goes on with the requests that wait, as far as it can.
  void Resume();

  // Gives up on the requests that have waited too long.
  void Tick(Instant now);

  // Sends every request that waits for this leader elsewhere.
  void OnRoleChanged();
  // The same for all the others too, before the range is dropped.
  void Close();

 private:
  void Park(RangeEvent event, uint64_t number, const Caller& caller, std::string bytes,
            bool starts_over = false);
  void AwaitDisk(const Request& request, const Caller& caller, bool starts_over);
  void GiveUp(RangeEvent event, Instant due, Outcome outcome, std::string_view why);
  void Refuse(const Caller& caller, Outcome outcome, std::string_view text = {}) const;
  // What the evaluation of a request has failed with.
  void OnFailure(const Error& error, const Request& request, const Caller& caller,
                 bool starts_over = false);
  [[nodiscard]] bool IsBarredByRestore(const Request& request, const Caller& caller) const;

  void HandleRead(const Request& request, Consistency consistency, const Caller& caller);
  void Read(const Request& request, const Caller& caller, bool starts_over);
  void ResumeReads();

  void HandleWrite(const Request& request, const Caller& caller);
  // False if the write must wait its turn.
  [[nodiscard]] bool TryWrite(const Request& request, const Caller& caller);
  [[nodiscard]] bool AnswerFromMemory(const WriteRequest& request, const Caller& caller);
  [[nodiscard]] bool IsRefused(const WriteRequest& request, const Caller& caller) const;
  void AnswerWrite(const Caller& caller, const RetryTable::Entry& write,
                   std::string_view reply) const;
  void CountPending();
  void ResumeWrites();

  RangeContext& range_;
  Replica& replica_;
  const RetryTable& retries_;
  std::optional<RangeReader> reader_;
  std::optional<WriteEvaluator> evaluator_;  // Of a leader that has opened its epoch.
  ParkedRequests parked_;
  uint64_t fetches_ = 0;

  Instant ticked_at_;
  PendingBudget::Account account_{range_.environment.pending, range_.touch};
  Sequence counted_at_commit_ = 0;
  Instant moved_at_;        // When a record last committed, or none was pending.
  size_t room_wanted_ = 0;  // By the first write that waits, if the budget refused it.
  Lifetime lifetime_;
};

}  // namespace spinnaker
