#include "engine/store/pace.h"

#include <algorithm>
#include <chrono>

namespace spinnaker {
namespace {

constexpr uint64_t kStrideBytes = 64 * kKiB;
constexpr std::chrono::milliseconds kRest{1};
constexpr uint64_t kCreditForARestBytes = 32 * kKiB;
constexpr int kRestsUntilIdle = 20;

// Work that was held up catches up by this much at most, and not in a burst.
constexpr uint64_t kMostCreditBytes = 4 * kMiB;

}  // namespace

Pace::Pace(const Loop& loop, const Intake& intake, uint64_t lead)
    : loop_(&loop), intake_(intake.published()), lead_(lead), intake_seen_(*intake_) {}

void Pace::OnWritten(size_t bytes) {
  owed_bytes_ += bytes;
  if (owed_bytes_ < kStrideBytes) {
    return;
  }
  TakeCredit();
  while (credit_bytes_ < owed_bytes_ && rests_without_intake_ < kRestsUntilIdle && !hurried_) {
    loop_->Sleep(kRest);
    ++rests_without_intake_;
    credit_bytes_ += kCreditForARestBytes;
    TakeCredit();
  }
  credit_bytes_ -= std::min(credit_bytes_, std::exchange(owed_bytes_, 0));
  credit_bytes_ = std::min(credit_bytes_, kMostCreditBytes);
}

void Pace::TakeCredit() {
  const uint64_t intake = intake_->load(std::memory_order_relaxed);
  if (intake != intake_seen_) {
    credit_bytes_ += lead_ * (intake - std::exchange(intake_seen_, intake));
    rests_without_intake_ = 0;
  }
}

}  // namespace spinnaker
