#pragma once

#include <atomic>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <utility>

#include "engine/base/bounds.h"
#include "engine/io/loop.h"

namespace spinnaker {

// Counts the bytes that a shard's stores take in, for background work to keep pace with.
class Intake {
 public:
  using Published = std::shared_ptr<const std::atomic<uint64_t>>;

  // Other threads hear of it in steps, so that most writes touch nothing that is shared.
  void Add(size_t bytes) {
    constexpr uint64_t kStepBytes = 16 * kKiB;
    if (unpublished_ += bytes; unpublished_ >= kStepBytes) {
      published_->fetch_add(std::exchange(unpublished_, 0), std::memory_order_relaxed);
    }
  }

  [[nodiscard]] Published published() const { return published_; }

 private:
  std::shared_ptr<std::atomic<uint64_t>> published_ = std::make_shared<std::atomic<uint64_t>>(0);
  uint64_t unpublished_ = 0;
};

// Spreads one flush or merge step out, since at full speed it takes the processor and the disk
// from requests. While writes come in, it goes `lead` times as fast as they do, and 32 MiB/s more.
// Without them it does not rest at all.
class Pace {
 public:
  Pace(const Loop& loop, const Intake& intake, uint64_t lead);

  void Hurry() { hurried_ = true; }  // From any thread.
  void OnWritten(size_t bytes);      // From the work's thread. It may block.

 private:
  void TakeCredit();

  const Loop* loop_;
  Intake::Published intake_;
  uint64_t lead_;
  uint64_t intake_seen_;
  uint64_t credit_bytes_ = kMiB;  // Small work never rests.
  uint64_t owed_bytes_ = 0;
  int rests_without_intake_ = 0;
  std::atomic<bool> hurried_ = false;
};

}  // namespace spinnaker
