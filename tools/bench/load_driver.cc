#include "tools/bench/load_driver.h"

#include <algorithm>
#include <utility>

#include "engine/base/bounds.h"

namespace spinnaker {
namespace {

// How many operations may be unfinished when the user has not said.
size_t MostInFlight(size_t at_most, const LoadOptions& options) {
  return std::clamp<size_t>(64 * kMiB / (options.value_bytes + 1), 1, at_most);
}

}  // namespace

LoadDriver::LoadDriver(Loop& loop, Session& session, const LoadOptions& options)
    : loop_(&loop),
      options_(&options),
      operations_(session, options,
                  [this](BenchJob& job, const Status& status) { OnFinished(job, status); }),
      phase_timer_(loop),
      pacer_(loop) {}

void LoadDriver::StartLoading() {
  phase_ = Phase::kLoading;
  Refill(loop_->Now());
}

void LoadDriver::StartRun(std::function<void()> on_edge) {
  on_edge_ = std::move(on_edge);
  phase_ = Phase::kWarming;
  started_ = 0;
  run_began_ = loop_->Now();
  if (options_->warm_up > Duration{}) {
    phase_timer_.Start(options_->warm_up, [this] { BeginTiming(); });
  } else {
    BeginTiming();
  }
  Pace();
}

void LoadDriver::BeginTiming() {
  phase_ = Phase::kTiming;
  timing_began_ = loop_->Now();
  on_edge_();
  phase_timer_.Start(options_->time, [this] { EndTiming(); });
}

void LoadDriver::EndTiming() {
  const Instant now = loop_->Now();
  Refill(now);
  phase_ = Phase::kDraining;
  pacer_.Stop();
  result_.time = now - timing_began_;
  const auto due = static_cast<uint64_t>(std::chrono::duration<double>(now - run_began_).count() *
                                         static_cast<double>(options_->rate));
  result_.unsent = due - std::min(due, started_);
  on_edge_();
}

Instant LoadDriver::DueTime(uint64_t index) const {
  const double seconds = static_cast<double>(index) / static_cast<double>(options_->rate);
  return run_began_ + std::chrono::duration_cast<Duration>(std::chrono::duration<double>(seconds));
}

BenchJob& LoadDriver::TakeJob(Instant due) {
  if (free_jobs_.empty()) {
    free_jobs_.push_back(&jobs_.emplace_back());
  }
  BenchJob& job = *free_jobs_.back();
  free_jobs_.pop_back();
  job.due = due;
  ++started_;
  return job;
}

void LoadDriver::Refill(Instant now) {
  if (phase_ == Phase::kLoading) {
    while (busy() < MostInFlight(1024, *options_) && started_ < options_->keys) {
      const uint64_t number = started_;
      operations_.StartLoading(TakeJob(now), number);
    }
    phase_ = started_ == options_->keys ? Phase::kDraining : phase_;
  } else if (phase_ != Phase::kDraining && options_->rate == 0) {
    while (busy() < options_->in_flight) {
      operations_.StartNext(TakeJob(now));
    }
  } else if (phase_ != Phase::kDraining) {
    // An operation that starts late still counts from when it was due: no coordinated omission.
    while (DueTime(started_) <= now && busy() < MostInFlight(100'000, *options_)) {
      operations_.StartNext(TakeJob(DueTime(started_)));
    }
  }
}

void LoadDriver::Pace() {
  const Instant now = loop_->Now();
  Refill(now);
  if (options_->rate > 0) {
    // A wake-up for each operation would take a core from a cluster on the same machine. The wait
    // counts as latency.
    constexpr Duration kShortestWait = std::chrono::microseconds(500);
    pacer_.Start(std::max(DueTime(started_) - now, kShortestWait), [this] { Pace(); });
  }
}

void LoadDriver::OnFinished(BenchJob& job, const Status& status) {
  const Instant now = loop_->Now();
  const bool timed = job.due >= timing_began_;
  if (timed) {  // A failure took its time too.
    result_.latencies[static_cast<size_t>(job.op)].Add(now - job.due);
  }
  if (status || status.error().code == Code::kConflict) {
    result_.finished += phase_ == Phase::kTiming ? 1 : 0;
    result_.conflicts += timed && !status ? 1 : 0;
  } else {
    ++result_.failures;
    if (!result_.failure ||
        (status.error().code == Code::kCorrupt && result_.failure->code != Code::kCorrupt)) {
      result_.failure = status.error();
    }
    phase_ = phase_ == Phase::kLoading ? Phase::kDraining : phase_;
  }
  free_jobs_.push_back(&job);
  Refill(now);
}

}  // namespace spinnaker
