#include "tools/node/pending_budget.h"

namespace spinnaker {
namespace {

bool FitsOrIsAlone(size_t bytes, size_t pending, size_t limit) {
  return pending == 0 || pending + bytes <= limit;
}

}  // namespace

PendingBudget::Account::~Account() {
  LeaveLine();
  SetPending(0);
}

void PendingBudget::Account::SetPending(size_t bytes) {
  const size_t before = std::exchange(pending_bytes_, bytes);
  budget_.pending_bytes_ = budget_.pending_bytes_ - before + bytes;
  if (bytes < before) {
    budget_.WakeFirst();
  }
}

bool PendingBudget::Account::MayPropose(size_t bytes) {
  if (!FitsOrIsAlone(bytes, pending_bytes_, budget_.share_bytes_)) {
    LeaveLine();  // It waits for its own commits.
    return false;
  }
  if ((budget_.line_.empty() || budget_.line_.front() == this) &&
      FitsOrIsAlone(bytes, budget_.pending_bytes_, budget_.limit_bytes_)) {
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
