#pragma once

#include <cstddef>
#include <deque>
#include <utility>

#include "engine/io/loop.h"

namespace spinnaker {

// Bounds what a shard's leaders have proposed and not yet committed. Were their logs to fill with
// that, no node could take another's proposals, and nothing would ever commit. Each range has a
// share, which one record alone may exceed. The ranges that find the whole budget used wait in
// line, so that small writes cannot starve a large one. Records that are stuck, as without a
// majority, hold up only those that exceed a share. Owned by one shard; not thread-safe.
class PendingBudget {
 public:
  struct Pending {
    size_t moving_bytes = 0;
    size_t stuck_bytes = 0;

    [[nodiscard]] size_t all_bytes() const { return moving_bytes + stuck_bytes; }
  };

  class Account {
   public:
    // `wake` runs when MayPropose() is worth asking again, and must not call the budget.
    Account(PendingBudget& budget, Task wake) : budget_(budget), wake_(std::move(wake)) {}
    Account(const Account&) = delete;
    Account& operator=(const Account&) = delete;
    ~Account();

    void SetPending(Pending pending);

    // A refusal may take a place in line, which holds up other ranges until LeaveLine().
    [[nodiscard]] bool MayPropose(size_t bytes);
    void LeaveLine();

   private:
    friend class PendingBudget;

    PendingBudget& budget_;
    const Task wake_;
    Pending pending_;
    bool in_line_ = false;
  };

  void SetLimits(size_t total_bytes, size_t share_bytes) {
    limit_bytes_ = total_bytes;
    share_bytes_ = share_bytes;
  }

 private:
  void WakeFirst() const;

  size_t limit_bytes_ = 0;
  size_t share_bytes_ = 0;
  Pending pending_;
  std::deque<Account*> line_;
};

}  // namespace spinnaker
