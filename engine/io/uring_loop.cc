#include "engine/io/uring_loop.h"

#include <sys/eventfd.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <ctime>
#include <thread>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/logging.h"
#include "engine/io/worker_lanes.h"

namespace spinnaker {
namespace {

constexpr unsigned kCompletionsPerEntry = 8;

// A timer this late means that the process was not running.
constexpr Duration kPauseThreshold = std::chrono::milliseconds(20);
constexpr int kMaxCatchUpRounds = 64;

Error RefusedRing(int error_number) {
  std::string message = SystemError("cannot set up io_uring", error_number).message;
  switch (error_number) {
    case EPERM:
    case EACCES:
      message +=
          "; allow it with `sysctl kernel.io_uring_disabled=0`, and in a container use a seccomp "
          "profile that permits io_uring_setup, io_uring_enter and io_uring_register";
      break;
    case ENOSYS:
    case EINVAL:
      message += "; use Linux 5.11 or later, built with CONFIG_IO_URING and not hidden by seccomp";
      break;
    case ENOMEM:
      message +=
          "; raise the limit on locked memory (`ulimit -l`, or LimitMEMLOCK= under systemd), or "
          "free some memory";
      break;
    case EMFILE:
      message += "; raise the limit on open files (`ulimit -n`)";
      break;
    default:
      break;
  }
  return {Code::kIo, std::move(message)};
}

// The next call carries on after any of these.
void CheckEntered(int result) {
  const bool entered =
      result >= 0 || result == -ETIME || result == -EINTR || result == -EBUSY || result == -EAGAIN;
  if (!entered) {
    Alarm("{}", SystemError("io_uring_enter", -result).message);
  }
  SPIN_CHECK(entered);
}

}  // namespace

UringLoop::UringLoop() : workers_(std::make_unique<WorkerLanes>(*this)) {
  std::random_device entropy;
  std::seed_seq seed{entropy(), entropy(), entropy(), entropy(), entropy(), entropy()};
  random_.seed(seed);
}

Result<std::unique_ptr<UringLoop>> UringLoop::Create(UringOptions options) {
  std::unique_ptr<UringLoop> loop(new UringLoop());
  SPIN_TRY(loop->Open(options));
  return loop;
}

Status UringLoop::Open(UringOptions options) {
  const unsigned batching = IORING_SETUP_SINGLE_ISSUER | IORING_SETUP_DEFER_TASKRUN;
  io_uring_params parameters{};
  int result = -EINVAL;
  // An older kernel refuses the flags that it does not know.
  for (const unsigned flags : {IORING_SETUP_SUBMIT_ALL | (options.one_thread ? batching : 0), 0U}) {
    if (result == -EINVAL) {
      parameters = {};
      parameters.flags = flags | IORING_SETUP_CQSIZE;
      parameters.cq_entries = options.queue_entries * kCompletionsPerEntry;
      result = io_uring_queue_init_params(options.queue_entries, &ring_, &parameters);
    }
  }
  if (result < 0) {
    return Fail(RefusedRing(-result));
  }
  open_ = true;
  if ((parameters.features & IORING_FEAT_EXT_ARG) == 0) {
    return Fail(RefusedRing(ENOSYS));
  }
  wake_descriptor_ = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  if (wake_descriptor_ < 0) {
    return Fail(RefusedRing(errno));
  }
  wake_watch_ = WatchReadable(wake_descriptor_, [this] {
    eventfd_t count = 0;
    eventfd_read(wake_descriptor_, &count);
  });
  return {};
}

UringLoop::~UringLoop() {
  closing_ = true;
  workers_.reset();
  wake_watch_.reset();
  DropCallbacks();
  while (!in_flight_.empty()) {
    for (Operation* operation : in_flight_) {
      Abort(*operation);
    }
    Enter(std::chrono::milliseconds(100));
    DeliverCompletions();
    DropCallbacks();
  }
  if (open_) {
    io_uring_queue_exit(&ring_);
  }
  if (wake_descriptor_ >= 0) {
    close(wake_descriptor_);
  }
}

// What a task holds may add other tasks as it is destroyed.
void UringLoop::DropCallbacks() {
  while (timers_.earliest() || !deferred_.empty() || !before_submit_.empty() || has_posted_) {
    while (timers_.earliest()) {
      timers_.PopEarliest();
    }
    RunPosted();
    RunDeferred();
  }
}

void UringLoop::Run() {
  RunUntil([this] { return std::exchange(stop_, false); });
}

void UringLoop::Stop() {
  Post([this] { stop_ = true; });
}

void UringLoop::RunUntil(const std::function<bool()>& done) {
  SPIN_CHECK(!running_);
  running_ = true;
  BeginTurn();
  RunDeferred();
  while (!done()) {
    Turn();
  }
  if (io_uring_sq_ready(&ring_) > 0) {
    Enter(Duration::zero());
  }
  running_ = false;
}

bool UringLoop::RunUntil(const std::function<bool()>& done, Duration limit) {
  bool expired = false;
  bool met = false;
  const TimerId timer = After(limit, [&expired] { expired = true; });
  RunUntil([&] {
    met = done();
    return met || expired;
  });
  Cancel(timer);
  return met;
}

// The system call that submits one turn's requests is the one that waits for the next turn.
void UringLoop::Turn() {
  std::optional<Duration> patience;
  if (const auto deadline = timers_.earliest()) {
    patience = *deadline - Now();
  }
  // Post() sets has_posted_ and then reads asleep_, so one of the two sees the other.
  asleep_ = true;
  if (has_posted_ || !completions_.empty() || !deferred_.empty() || !before_submit_.empty()) {
    patience = Duration::zero();
  }
  Enter(patience);
  asleep_.store(false, std::memory_order_relaxed);

  BeginTurn();
  DeliverCompletions();
  RunPosted();
  RunTimers();
  RunDeferred();
}

void UringLoop::Enter(std::optional<Duration> patience) {
  ++system_calls_;
  if (!patience) {
    CheckEntered(io_uring_submit_and_wait(&ring_, 1));
  } else if (*patience <= Duration::zero()) {
    CheckEntered(io_uring_submit_and_get_events(&ring_));
  } else {
    const auto seconds = std::chrono::duration_cast<std::chrono::seconds>(*patience);
    __kernel_timespec timeout{.tv_sec = seconds.count(), .tv_nsec = (*patience - seconds).count()};
    io_uring_cqe* first = nullptr;
    CheckEntered(io_uring_submit_and_wait_timeout(&ring_, &first, 1, &timeout, nullptr));
  }
}

io_uring_sqe* UringLoop::NextEntry() {
  for (;;) {
    if (io_uring_sqe* entry = io_uring_get_sqe(&ring_)) {
      return entry;
    }
    Enter(Duration::zero());
    Collect();  // The kernel may take no more while completions overflow.
  }
}

io_uring_sqe* UringLoop::Prepare(Operation& operation, std::shared_ptr<void> owner) {
  SPIN_CHECK(!operation.in_flight() && owner != nullptr);
  operation.owner_ = std::move(owner);
  operation.slot_ = in_flight_.size();
  in_flight_.push_back(&operation);
  io_uring_sqe* entry = NextEntry();
  io_uring_sqe_set_data(entry, &operation);
  return entry;
}

void UringLoop::SubmitNow() {
  ++system_calls_;
  CheckEntered(io_uring_submit(&ring_));
}

void UringLoop::Abort(Operation& operation) {
  if (operation.in_flight()) {
    io_uring_sqe* entry = NextEntry();
    io_uring_prep_cancel(entry, &operation, 0);
    io_uring_sqe_set_data(entry, nullptr);
  }
}

std::shared_ptr<void> UringLoop::Retire(Operation& operation) {
  in_flight_[operation.slot_] = in_flight_.back();
  in_flight_.back()->slot_ = operation.slot_;
  in_flight_.pop_back();
  return std::move(operation.owner_);
}

void UringLoop::Collect() {
  unsigned head = 0;
  unsigned count = 0;
  io_uring_cqe* entry = nullptr;
  io_uring_for_each_cqe(&ring_, head, entry) {
    ++count;
    if (auto* operation = static_cast<Operation*>(io_uring_cqe_get_data(entry))) {
      completions_.push_back({operation, entry->res, entry->flags});
    }
  }
  io_uring_cq_advance(&ring_, count);
}

// What is collected meanwhile waits for the next turn, so that a flood cannot hold this one open.
size_t UringLoop::DeliverCompletions() {
  Collect();
  const size_t count = completions_.size();
  for (size_t i = 0; i < count; ++i) {
    const Completion completion = completions_[i];
    std::shared_ptr<void> owner;
    if ((completion.flags & IORING_CQE_F_MORE) == 0) {
      owner = Retire(*completion.operation);
    }
    if (!closing_) {
      completion.operation->OnComplete(completion.result, completion.flags);
    }
  }
  completions_.erase(completions_.begin(), completions_.begin() + static_cast<ptrdiff_t>(count));
  return count;
}

void UringLoop::RunPosted() {
  if (!has_posted_) {
    return;
  }
  std::unique_lock lock(posted_mutex_);
  batch_.swap(posted_);
  has_posted_.store(false, std::memory_order_relaxed);
  lock.unlock();
  RunBatch();
}

void UringLoop::RunTimers() {
  if (!timers_.earliest()) {
    return;
  }
  const Instant now = Now();
  if (now - *timers_.earliest() > kPauseThreshold) {
    // Heartbeats that arrived during the pause must be heard before their absence is judged.
    for (int round = 0; round < kMaxCatchUpRounds; ++round) {
      Enter(Duration::zero());
      if (DeliverCompletions() == 0) {
        break;
      }
    }
    RunPosted();
  }
  // Strictly before `now`, so that a timer that starts itself again waits for the next turn.
  while (timers_.earliest().value_or(now) < now) {
    timers_.PopEarliest()();
  }
}

void UringLoop::RunDeferred() {
  while (!deferred_.empty() || !before_submit_.empty()) {
    batch_.swap(deferred_.empty() ? before_submit_ : deferred_);
    RunBatch();
  }
}

void UringLoop::RunBatch() {
  if (!closing_) {
    for (const Task& task : batch_) {
      task();
    }
  }
  batch_.clear();
}

void UringLoop::BeforeSubmit(Task task) { before_submit_.push_back(std::move(task)); }

Instant UringLoop::Now() const {
  timespec now{};
  clock_gettime(CLOCK_BOOTTIME, &now);
  return Instant(std::chrono::seconds(now.tv_sec) + Duration(now.tv_nsec));
}

TimerId UringLoop::After(Duration delay, Task task) {
  const Instant now = Now();
  return timers_.Add(now + std::clamp(delay, Duration::zero(), Instant::max() - now),
                     std::move(task));
}

void UringLoop::Offload(Lane lane, Task work, Task done) {
  if (!closing_) {
    workers_->Add(lane, std::move(work), std::move(done));
  }
}

void UringLoop::Sleep(Duration time) const { std::this_thread::sleep_for(time); }

// The wake-up happens under the lock: once the task has run, the loop may be destroyed.
void UringLoop::Post(Task task) {
  const std::lock_guard lock(posted_mutex_);
  posted_.push_back(std::move(task));
  has_posted_ = true;
  if (asleep_.exchange(false)) {
    eventfd_write(wake_descriptor_, 1);
  }
}

}  // namespace spinnaker
