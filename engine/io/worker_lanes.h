#pragma once

#include <array>
#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>
#include <vector>

#include "engine/io/loop.h"

namespace spinnaker {

// The threads behind Loop::Offload(). A lane starts one more whenever work would otherwise wait,
// up to its limit.
class WorkerLanes {
 public:
  explicit WorkerLanes(Loop& loop) : loop_(&loop) {}
  WorkerLanes(const WorkerLanes&) = delete;
  WorkerLanes& operator=(const WorkerLanes&) = delete;
  ~WorkerLanes();  // Waits for work that has started, and drops the rest.

  void Add(Lane lane, Task work, Task done);

 private:
  struct Job {
    Task work;
    Task done;
  };

  struct Pool {
    std::mutex mutex;
    std::condition_variable wake;
    std::deque<Job> jobs;
    size_t unfinished = 0;
    bool stopping = false;
    std::vector<std::thread> threads;
  };

  void Serve(Pool& pool);

  Loop* loop_;
  std::array<Pool, 3> pools_;
};

}  // namespace spinnaker
