#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/io/loop.h"
#include "tests/sim/world/scheduler.h"

namespace spinnaker::sim {

struct SimLoopOptions {
  std::string name;
  // The clock reads `clock_origin` when the world begins, and gains `drift_ppm` on true time.
  Duration clock_origin = std::chrono::hours(1);
  int64_t drift_ppm = 0;
  Delay wake_up{std::chrono::microseconds(1), std::chrono::microseconds(30)};
  // Before offloaded work runs, all at once, and again before its `done` is delivered.
  Delay background{std::chrono::microseconds(20), std::chrono::milliseconds(2)};
};

// The loop of one life of one process. Its turns run when the scheduler does. It must not be
// destroyed inside one of its own callbacks.
class SimLoop final : public Loop {
 public:
  explicit SimLoop(Scheduler& world, SimLoopOptions options = {});
  ~SimLoop() override;

  [[nodiscard]] Instant Now() const override;
  uint64_t Random() override { return world_->random().Next(); }
  TimerId After(Duration delay, Task task) override;
  void Cancel(TimerId timer) override;
  void Defer(Task task) override;
  void Offload(Lane lane, Task work, Task done) override;
  void Post(Task task) override;  // Also how the other fakes deliver their completions.

  // Runs `task` after this turn's deferred tasks, where a real loop submits its I/O.
  void Submit(Task task);

  // As by SIGSTOP: neither turns nor background work for `span`, while the clock runs on.
  void Pause(Duration span);

  // Background work that is offloaded in the next `span` does not start before its end.
  void StallBackground(Duration span) { background_resumes_ = world_->now() + span; }

  // The process is dead from this instant: nothing more runs, not even the rest of this turn.
  void Halt() { halted_ = true; }
  [[nodiscard]] bool halted() const { return halted_; }
  [[nodiscard]] bool paused() const { return world_->now() < resumes_; }

  [[nodiscard]] size_t background_jobs() const { return jobs_.size(); }

 private:
  struct Job {
    Task work;
    Task done;
  };

  void WakeSoon();
  void WakeAt(Duration when);
  void WakeForTimers();
  void Turn();
  void RunAll(std::vector<Task>& tasks);
  void RunDueTimers();
  void RunJob(uint64_t id);

  Scheduler* world_;
  SimLoopOptions options_;
  bool halted_ = false;
  bool in_turn_ = false;
  Duration resumes_{};
  Duration background_resumes_{};
  Duration next_turn_ = Duration::max();
  uint64_t last_id_ = 0;
  std::map<TimerId, Instant> deadlines_;
  std::map<std::pair<Instant, TimerId>, Task> timers_;
  std::vector<Task> completions_;
  std::vector<Task> deferred_;
  std::vector<Task> submissions_;
  std::vector<Task> running_;
  std::map<uint64_t, Job> jobs_;
  Lifetime lifetime_;
};

}  // namespace spinnaker::sim
