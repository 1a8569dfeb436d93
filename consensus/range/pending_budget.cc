#include "consensus/range/pending_budget.h"

namespace spinnaker {
namespace {

bool FitsOrIsAlone(size_t bytes, size_t pending, size_t limit) {
  return pending == 0 || pending + bytes <= limit;
}

}  // namespace

PendingBudget::Account::~Account() {
  LeaveLine();
  SetPending({});
}

void PendingBudget::Account::SetPending(Pending pending) {
  const Pending before = std::exchange(pending_, pending);
  budget_.pending_.moving_bytes += pending.moving_bytes - before.moving_bytes;
  budget_.pending_.stuck_bytes += pending.stuck_bytes - before.stuck_bytes;
  if (pending.moving_bytes < before.moving_bytes || pending.stuck_bytes != before.stuck_bytes) {
    budget_.WakeFirst();
  }
}

bool PendingBudget::Account::MayPropose(size_t bytes) {
  const size_t stuck = bytes > budget_.share_bytes_ ? budget_.pending_.stuck_bytes : 0;
  if (!FitsOrIsAlone(bytes, pending_.all_bytes(), budget_.share_bytes_) ||
      !FitsOrIsAlone(bytes, stuck, budget_.limit_bytes_)) {
    LeaveLine();  // Holding the others up would not help it.
    return false;
  }
  if ((budget_.line_.empty() || budget_.line_.front() == this) &&
      FitsOrIsAlone(bytes, budget_.pending_.moving_bytes + stuck, budget_.limit_bytes_)) {
    return true;
  }
  if (!std::exchange(in_line_, true)) {
    budget_.line_.push_back(this);
  }
  return false;
}

void PendingBudget::Account::LeaveLine() {
  if (std::exchange(in_line_, false)) {
    std::erase(budget_.line_, this);
    budget_.WakeFirst();
  }
}

void PendingBudget::WakeFirst() const {
  if (!line_.empty()) {
    line_.front()->wake_();
  }
}

}  // namespace spinnaker
