#pragma once

#include <cstdint>
#include <functional>

#include "engine/base/clock.h"

namespace spinnaker {

using Task = std::function<void()>;

enum class TimerId : uint64_t {};

// Background threads, kept apart so that long work never delays urgent work. Tasks of one lane may
// run in any order, or at once.
enum class Lane : uint8_t {
  kQuick,  // Page faults, name look-ups, small files.
  kFlush,  // Memtable flushes and manifests.
  kBulk,   // Compaction, scrubbing, digests, shipping.
};

// The clock seam: one thread's time, timers and background work. A turn of the loop delivers the
// completions that are ready, then runs the timers that are due, then the deferred tasks, and then
// submits all I/O that these asked for. No method runs its callback before it returns. Callbacks
// that have not run when the loop is destroyed are dropped. Only Post() is thread-safe.
class Loop {
 public:
  virtual ~Loop() = default;

  // Reads the clock anew on each call. Background work may call it too.
  [[nodiscard]] virtual Instant Now() const = 0;

  // When this turn began. It costs no reading of the clock, and is too early for a lease.
  [[nodiscard]] Instant turn_start() const { return turn_start_; }

  virtual uint64_t Random() = 0;

  virtual TimerId After(Duration delay, Task task) = 0;
  virtual void Cancel(TimerId timer) = 0;  // Does nothing if the timer has fired.

  // Runs `task` at the end of this turn, as do tasks that it defers. All batching hangs on this.
  virtual void Defer(Task task) = 0;

  // Runs `work` on a background thread and then `done` on the loop. `work` must own all that it
  // touches, and must not wait for other work; it is destroyed in the background too.
  virtual void Offload(Lane lane, Task work, Task done) = 0;

  // For background work alone: lets other threads have the processor. Simulated work takes no time.
  virtual void Sleep(Duration /*time*/) const {}

  virtual void Post(Task task) = 0;

 protected:
  void BeginTurn() { turn_start_ = Now(); }

 private:
  Instant turn_start_;
};

// A timer that cancels itself when it is destroyed or started again.
class Timer {
 public:
  explicit Timer(Loop& loop) : loop_(&loop) {}
  Timer(const Timer&) = delete;
  Timer& operator=(const Timer&) = delete;
  ~Timer() { Stop(); }

  void Start(Duration delay, Task task) {
    Stop();
    running_ = true;
    id_ = loop_->After(delay, [this, task = std::move(task)] {
      running_ = false;
      task();
    });
  }

  void Stop() {
    if (running_) {
      running_ = false;
      loop_->Cancel(id_);
    }
  }

  [[nodiscard]] bool running() const { return running_; }

 private:
  Loop* loop_;
  TimerId id_{};
  bool running_ = false;
};

}  // namespace spinnaker
