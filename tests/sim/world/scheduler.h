#pragma once

#include <cstdint>
#include <functional>
#include <queue>
#include <string>
#include <tuple>
#include <vector>

#include "engine/io/loop.h"
#include "tests/sim/world/random.h"

namespace spinnaker::sim {

// True time and all chance in a simulated world, on one thread. It outlives every other part.
//
//   Scheduler world(seed);
//   SimLoop loop(world);
//   SimDisk disk(world, 1 * kMiB);
//   const auto device = disk.Open(loop);
//   device->Flush([&](Status) { flushed = true; });
//   ASSERT_TRUE(world.RunUntil([&] { return flushed; }));
class Scheduler {
 public:
  explicit Scheduler(uint64_t seed = 1) : random_(seed) {}
  Scheduler(const Scheduler&) = delete;
  Scheduler& operator=(const Scheduler&) = delete;

  [[nodiscard]] Duration now() const { return now_; }  // Since the world began.
  Random& random() { return random_; }

  // Events that are due at the same time run in the order in which they were given.
  void After(Duration delay, Task event);
  void After(Delay delay, Task event) { After(random_.Within(delay), std::move(event)); }

  void RunFor(Duration span);

  // Asks `done` after each event. False if `limit` has passed first.
  bool RunUntil(const std::function<bool()>& done, Duration limit = std::chrono::seconds(60));

  // A hash of the time of each event and of all that was traced. Equal runs have equal hashes.
  void Trace(uint64_t fact) { trace_ = Random::Mix(trace_ + fact + 1); }
  [[nodiscard]] uint64_t trace() const { return trace_; }
  [[nodiscard]] uint64_t events() const { return given_ - queue_.size(); }

  // The name of the loop that the current or the last event ran, if it ran one.
  [[nodiscard]] const std::string& actor() const { return actor_; }
  void SetActor(const std::string& name) { actor_ = name; }

 private:
  using Entry = std::tuple<Duration, uint64_t, size_t>;  // Due, order, slot.

  bool Step(Duration deadline);

  Random random_;
  Duration now_{};
  uint64_t given_ = 0;
  uint64_t trace_ = 0;
  std::string actor_;
  std::priority_queue<Entry, std::vector<Entry>, std::greater<>> queue_;
  std::vector<Task> slots_;
  std::vector<size_t> free_slots_;
};

}  // namespace spinnaker::sim
