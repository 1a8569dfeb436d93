#include "tests/sim/world/sim_loop.h"

#include <algorithm>

namespace spinnaker::sim {
namespace {

constexpr int64_t kMillion = 1'000'000;

// `span` * `times` / `over`, rounded down, without overflow.
Duration ScaleDuration(Duration span, int64_t times, int64_t over) {
  return span / over * times + span % over * times / over;
}

}  // namespace

SimLoop::SimLoop(Scheduler& world, SimLoopOptions options)
    : world_(&world), options_(std::move(options)) {}

SimLoop::~SimLoop() {
  // What a dropped callback owns may call the loop as it goes.
  halted_ = true;
  in_turn_ = true;
  while (!timers_.empty() || !jobs_.empty() || !completions_.empty() || !deferred_.empty() ||
         !submissions_.empty()) {
    deadlines_.clear();
    std::exchange(timers_, {}).clear();
    std::exchange(jobs_, {}).clear();
    RunAll(completions_);
    RunAll(deferred_);
    RunAll(submissions_);
  }
}

Instant SimLoop::Now() const {
  return Instant(options_.clock_origin +
                 ScaleDuration(world_->now(), kMillion + options_.drift_ppm, kMillion));
}

TimerId SimLoop::After(Duration delay, Task task) {
  const TimerId id{++last_id_};
  const Instant deadline = Now() + std::max(delay, Duration::zero());
  deadlines_.emplace_hint(deadlines_.end(), id, deadline);
  timers_.emplace(std::pair(deadline, id), std::move(task));
  if (!in_turn_) {
    WakeForTimers();
  }
  return id;
}

void SimLoop::Cancel(TimerId timer) {
  if (const auto found = deadlines_.extract(timer)) {
    // The task is destroyed once the map is whole again, since it may own other timers.
    const auto cancelled = timers_.extract({found.mapped(), timer});
  }
}

void SimLoop::Defer(Task task) {
  deferred_.push_back(std::move(task));
  WakeSoon();
}

void SimLoop::Post(Task task) {
  completions_.push_back(std::move(task));
  WakeSoon();
}

void SimLoop::Submit(Task task) {
  submissions_.push_back(std::move(task));
  WakeSoon();
}

void SimLoop::Offload(Lane /*lane*/, Task work, Task done) {
  const uint64_t id = ++last_id_;
  jobs_.emplace(id, Job{std::move(work), std::move(done)});
  const Duration stall = std::max(background_resumes_ - world_->now(), Duration::zero());
  world_->After(stall + world_->random().Within(options_.background),
                lifetime_.Bind([this, id] { RunJob(id); }));
}

void SimLoop::RunJob(uint64_t id) {
  if (halted_) {
    return;
  }
  if (paused()) {
    world_->After(resumes_ - world_->now(), lifetime_.Bind([this, id] { RunJob(id); }));
    return;
  }
  Job& job = jobs_.at(id);
  if (job.work) {
    world_->SetActor(options_.name);
    std::exchange(job.work, nullptr)();
    world_->After(options_.background, lifetime_.Bind([this, id] { RunJob(id); }));
    return;
  }
  if (job.done) {
    Post(std::move(job.done));
  }
  jobs_.erase(id);
}

void SimLoop::Pause(Duration span) { resumes_ = std::max(resumes_, world_->now() + span); }

void SimLoop::WakeSoon() {
  if (!in_turn_ && next_turn_ > world_->now() + options_.wake_up.most) {
    WakeAt(world_->now() + world_->random().Within(options_.wake_up));
  }
}

void SimLoop::WakeAt(Duration when) {
  when = std::max(when, resumes_);
  if (when >= next_turn_) {
    return;
  }
  next_turn_ = when;
  world_->After(when - world_->now(), lifetime_.Bind([this] {
    if (world_->now() == next_turn_) {
      next_turn_ = Duration::max();
      Turn();
    }
  }));
}

void SimLoop::WakeForTimers() {
  if (timers_.empty()) {
    return;
  }
  const Duration reading = timers_.begin()->first.first.time_since_epoch() - options_.clock_origin;
  const Duration due = ScaleDuration(reading, kMillion, kMillion + options_.drift_ppm);
  WakeAt(std::max(due, world_->now()) + std::max(options_.wake_up.least, Duration(2)));
}

void SimLoop::Turn() {
  if (paused()) {
    WakeAt(resumes_);
    return;
  }
  world_->SetActor(options_.name);
  in_turn_ = true;
  BeginTurn();
  RunAll(completions_);
  RunDueTimers();
  while (!halted_ && !(deferred_.empty() && submissions_.empty())) {
    RunAll(deferred_.empty() ? submissions_ : deferred_);
  }
  in_turn_ = false;
  if (halted_) {
    return;
  }
  if (!completions_.empty()) {
    WakeSoon();
  }
  WakeForTimers();
}

void SimLoop::RunAll(std::vector<Task>& tasks) {
  running_.swap(tasks);
  for (Task& task : running_) {
    if (!halted_) {
      std::exchange(task, nullptr)();
    }
  }
  running_.clear();
}

void SimLoop::RunDueTimers() {
  const std::pair last(Now(), TimerId{last_id_});
  while (!halted_ && !timers_.empty() && timers_.begin()->first <= last) {
    const auto timer = timers_.extract(timers_.begin());
    deadlines_.erase(timer.key().second);
    timer.mapped()();
  }
}

}  // namespace spinnaker::sim
