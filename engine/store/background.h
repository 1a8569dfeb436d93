#pragma once

#include <algorithm>
#include <chrono>
#include <memory>
#include <optional>
#include <utility>

#include "engine/base/lifetime.h"
#include "engine/io/loop.h"

namespace spinnaker {

// Runs `work` in the background, and gives its result to `done` on the loop unless `owner` is gone.
template <typename Work, typename Done>
void InBackground(Loop& loop, Lane lane, const Lifetime& owner, Work work, Done done) {
  auto result = std::make_shared<std::optional<decltype(work())>>();
  loop.Offload(
      lane, [work = std::move(work), result]() mutable { result->emplace(work()); },
      owner.Bind([done = std::move(done), result]() mutable { done(*std::move(*result)); }));
}

// Destroys `garbage` off the loop. The last owner of a table unmaps it, and that of a memtable
// frees it, so the loop lets go of both in this way only.
template <typename T>
void Discard(Loop& loop, T garbage) {
  loop.Offload(Lane::kQuick, [garbage = std::move(garbage)] { static_cast<void>(garbage); }, [] {});
}

// Tries again after a pause that doubles with each failure in a row.
class Retry {
 public:
  explicit Retry(Loop& loop) : timer_(loop) {}

  void Schedule(Task task) {
    pause_ =
        std::clamp<Duration>(2 * pause_, std::chrono::milliseconds(20), std::chrono::seconds(2));
    timer_.Start(pause_, std::move(task));
  }

  void Succeeded() { pause_ = {}; }

  [[nodiscard]] bool waiting() const { return timer_.running(); }
  [[nodiscard]] bool failing() const { return pause_ != Duration::zero(); }

 private:
  Timer timer_;
  Duration pause_{};
};

}  // namespace spinnaker
