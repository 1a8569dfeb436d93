#pragma once

#include <algorithm>
#include <chrono>
#include <cstdint>
#include <optional>
#include <utility>

#include "engine/base/clock.h"

namespace spinnaker {

// Notices waits for a disk that last too long, those that never end included, and says when to
// warn of them: at most once in kQuietPeriod.
class SlowDiskWatch {
 public:
  static constexpr std::chrono::minutes kQuietPeriod{1};

  // A `threshold` of 0 finds nothing slow.
  explicit SlowDiskWatch(Duration threshold) : threshold_(threshold) {}

  // Call it every few milliseconds. `wait` tells one wait from the next, and is empty between them.
  // Returns whether to warn now.
  [[nodiscard]] bool Observe(Instant now, std::optional<Instant> wait) {
    // A longer step means that the process was not running, which is not the disk's fault.
    constexpr Duration kLongestStep = std::chrono::milliseconds(25);
    const Duration step = std::min(now - std::exchange(observed_at_, now), kLongestStep);
    if (!wait || wait != wait_ || threshold_ == Duration()) {
      wait_ = wait;
      waited_ = {};
      return false;
    }
    const bool was_slow = waited_ >= threshold_;
    waited_ += step;
    if (waited_ < threshold_) {
      return false;
    }
    slow_waits_ += was_slow ? 0 : 1;
    slow_until_ = now + kQuietPeriod;
    if (now < quiet_until_) {
      return false;
    }
    quiet_until_ = now + kQuietPeriod;
    return true;
  }

  [[nodiscard]] Duration waited() const { return waited_; }
  [[nodiscard]] uint64_t slow_waits() const { return slow_waits_; }
  [[nodiscard]] bool slow_of_late() const { return observed_at_ < slow_until_; }

 private:
  Duration threshold_;
  Instant observed_at_;
  std::optional<Instant> wait_;
  Duration waited_{};
  uint64_t slow_waits_ = 0;
  Instant slow_until_;
  Instant quiet_until_;
};

}  // namespace spinnaker
