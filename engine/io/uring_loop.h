#pragma once

#include <liburing.h>

#include <atomic>
#include <cstdint>
#include <functional>
#include <memory>
#include <mutex>
#include <optional>
#include <random>
#include <vector>

#include "engine/base/result.h"
#include "engine/io/loop.h"
#include "engine/io/timer_queue.h"

namespace spinnaker {

class WorkerLanes;

struct UringOptions {
  // A promise that one thread creates, runs and destroys the loop. The kernel then completes
  // requests in batches, without interrupting that thread. Otherwise the loop may pass from thread
  // to thread, and a request whose submitter has exited may fail with ECANCELED.
  bool one_thread = false;

  unsigned queue_entries = 512;  // Requests per system call; a turn may make more.
};

// The real Loop, on one io_uring. A turn costs one system call. It outlives all that uses it.
class UringLoop final : public Loop {
 public:
  // One request at a time to the kernel. It can be used again from its last completion on.
  class Operation {
   public:
    Operation() = default;
    Operation(const Operation&) = delete;
    Operation& operator=(const Operation&) = delete;
    virtual ~Operation() = default;

    // `result` and `flags` are the CQE's. It is not called while the loop is being destroyed.
    virtual void OnComplete(int result, uint32_t flags) = 0;

    [[nodiscard]] bool in_flight() const { return owner_ != nullptr; }

   private:
    friend class UringLoop;
    std::shared_ptr<void> owner_;
    size_t slot_ = 0;
  };

  // Calls back until it is destroyed, which is allowed inside the callback.
  class Watch {
   public:
    virtual ~Watch() = default;
  };

  static Result<std::unique_ptr<UringLoop>> Create(UringOptions options = {});

  // Waits for background work that has started, cancels all requests, and waits for the kernel to
  // let go of them.
  ~UringLoop() override;

  // Runs turns until Stop(). Afterwards the loop can be run again.
  void Run();
  void Stop();  // Thread-safe. If Run() is not running, the next one returns at once.

  // Runs turns until `done()`, which is asked before each. Not from inside a callback.
  void RunUntil(const std::function<bool()>& done);
  // The same, but gives up after `limit`. Returns done().
  bool RunUntil(const std::function<bool()>& done, Duration limit);

  // Returns an entry to fill in at once with io_uring_prep_*(), leaving user_data alone. It is
  // submitted at the end of the turn. `owner` must keep alive `operation`, its buffers and its
  // descriptor; the loop holds it until the last completion has been handled.
  [[nodiscard]] io_uring_sqe* Prepare(Operation& operation, std::shared_ptr<void> owner);

  // Starts what has been prepared, without waiting for the end of the turn.
  void SubmitNow();

  // Asks the kernel to end `operation` early, if it is in flight. It completes all the same.
  void Abort(Operation& operation);

  // Calls `ready` once in each turn in which `descriptor` is readable.
  [[nodiscard]] std::unique_ptr<Watch> WatchReadable(int descriptor, Task ready);

  // Runs `task` after this turn's deferred tasks, to send what they have gathered.
  void BeforeSubmit(Task task);

  [[nodiscard]] io_uring& ring() { return ring_; }  // For registering buffers.
  [[nodiscard]] uint64_t system_calls() const { return system_calls_; }

  [[nodiscard]] Instant Now() const override;
  uint64_t Random() override { return random_(); }
  TimerId After(Duration delay, Task task) override;
  void Cancel(TimerId timer) override { timers_.Cancel(timer); }
  void Defer(Task task) override { deferred_.push_back(std::move(task)); }
  void Offload(Lane lane, Task work, Task done) override;
  void Sleep(Duration time) const override;
  void Post(Task task) override;

 private:
  struct Completion {
    Operation* operation;
    int result;
    uint32_t flags;
  };

  UringLoop();
  Status Open(UringOptions options);

  void Turn();
  void Enter(std::optional<Duration> patience);
  io_uring_sqe* NextEntry();
  void Collect();
  size_t DeliverCompletions();
  std::shared_ptr<void> Retire(Operation& operation);
  void RunPosted();
  void RunTimers();
  void RunDeferred();
  void RunBatch();
  void DropCallbacks();

  io_uring ring_{};
  bool open_ = false;
  bool running_ = false;
  bool closing_ = false;
  uint64_t system_calls_ = 0;
  std::vector<Operation*> in_flight_;
  std::vector<Completion> completions_;

  TimerQueue timers_;
  std::vector<Task> deferred_;
  std::vector<Task> before_submit_;
  std::vector<Task> batch_;
  std::mt19937_64 random_;

  std::mutex posted_mutex_;
  std::vector<Task> posted_;
  std::atomic<bool> has_posted_{false};
  std::atomic<bool> asleep_{false};
  bool stop_ = false;
  int wake_descriptor_ = -1;
  std::unique_ptr<Watch> wake_watch_;

  std::unique_ptr<WorkerLanes> workers_;
};

}  // namespace spinnaker
