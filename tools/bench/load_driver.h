#pragma once

#include <array>
#include <cstdint>
#include <deque>
#include <functional>
#include <optional>
#include <vector>

#include "tools/bench/latency_histogram.h"
#include "tools/bench/row_operations.h"

namespace spinnaker {

struct LoadResult {
  Duration time{};
  uint64_t finished = 0;  // Within `time`, conflicts included.
  // Of the operations that were due within `time`, whenever they finished.
  std::array<LatencyHistogram, kBenchOpNames.size()> latencies;
  uint64_t conflicts = 0;
  uint64_t unsent = 0;  // Due in an open loop, but still queued at the end.

  uint64_t failures = 0;         // From the start, warm-up included.
  std::optional<Error> failure;  // The first wrong answer, or else the first failure.
};

// Decides when operations start, and times them.
class LoadDriver {
 public:
  LoadDriver(Loop& loop, Session& session, const LoadOptions& options);

  // Writes every row once. It stops early if one fails.
  void StartLoading();
  // `on_edge` is called as the timed part begins, and again as it ends.
  void StartRun(std::function<void()> on_edge);

  [[nodiscard]] bool idle() const { return phase_ == Phase::kDraining && busy() == 0; }
  [[nodiscard]] uint64_t rows_loaded() const { return started_ - busy(); }
  [[nodiscard]] const LoadResult& result() const { return result_; }

 private:
  enum class Phase : uint8_t { kLoading, kWarming, kTiming, kDraining };

  [[nodiscard]] size_t busy() const { return jobs_.size() - free_jobs_.size(); }
  [[nodiscard]] Instant DueTime(uint64_t index) const;
  BenchJob& TakeJob(Instant due);
  void Refill(Instant now);
  void Pace();
  void BeginTiming();
  void EndTiming();
  void OnFinished(BenchJob& job, const Status& status);

  Loop* loop_;
  const LoadOptions* options_;
  RowOperations operations_;
  std::deque<BenchJob> jobs_;
  std::vector<BenchJob*> free_jobs_;

  Phase phase_ = Phase::kDraining;
  uint64_t started_ = 0;  // In this phase.
  Instant run_began_;
  Instant timing_began_ = Instant::max();
  std::function<void()> on_edge_;
  Timer phase_timer_;
  Timer pacer_;
  LoadResult result_;
};

}  // namespace spinnaker
