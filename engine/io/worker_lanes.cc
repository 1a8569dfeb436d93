#include "engine/io/worker_lanes.h"

#include <sys/resource.h>
#include <unistd.h>

#include <utility>

#include "engine/base/thread.h"

namespace spinnaker {
namespace {

struct LanePolicy {
  const char* name;
  size_t max_threads;
  int niceness;  // Added to the process's.
};

// kBulk is wide so that shipping finds a thread while several ranges compact.
constexpr std::array<LanePolicy, 3> kLanePolicies{{
    {"spin-quick", 8, 0},
    {"spin-flush", 2, 5},
    {"spin-bulk", 8, 10},
}};

// On Linux a priority belongs to a thread.
void LowerThreadPriority(int niceness) {
  const auto thread = static_cast<id_t>(gettid());
  setpriority(PRIO_PROCESS, thread, getpriority(PRIO_PROCESS, thread) + niceness);
}

}  // namespace

WorkerLanes::~WorkerLanes() {
  for (Pool& pool : pools_) {
    const std::lock_guard lock(pool.mutex);
    pool.stopping = true;
    pool.wake.notify_all();
  }
  for (Pool& pool : pools_) {
    for (std::thread& thread : pool.threads) {
      thread.join();
    }
  }
}

void WorkerLanes::Add(Lane lane, Task work, Task done) {
  Pool& pool = pools_.at(static_cast<size_t>(lane));
  const LanePolicy& policy = kLanePolicies.at(static_cast<size_t>(lane));
  std::unique_lock lock(pool.mutex);
  pool.jobs.push_back({std::move(work), std::move(done)});
  const bool all_busy = ++pool.unfinished > pool.threads.size();
  lock.unlock();
  pool.wake.notify_one();
  if (all_busy && pool.threads.size() < policy.max_threads) {
    pool.threads.push_back(StartBackgroundThread(policy.name, [this, &pool, &policy] {
      LowerThreadPriority(policy.niceness);
      Serve(pool);
    }));
  }
}

void WorkerLanes::Serve(Pool& pool) {
  for (;;) {
    std::unique_lock lock(pool.mutex);
    pool.wake.wait(lock, [&pool] { return pool.stopping || !pool.jobs.empty(); });
    if (pool.stopping) {
      return;
    }
    Job job = std::move(pool.jobs.front());
    pool.jobs.pop_front();
    lock.unlock();

    job.work();
    job.work = nullptr;

    lock.lock();
    --pool.unfinished;
    lock.unlock();
    if (job.done) {
      loop_->Post(std::move(job.done));
    }
  }
}

}  // namespace spinnaker
