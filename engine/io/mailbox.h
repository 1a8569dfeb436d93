#pragma once

#include <memory>
#include <utility>

#include "engine/io/loop.h"

namespace spinnaker {

// How other threads reach an object that belongs to one loop. It outlives those who post to it, and
// tasks that are still waiting when it is destroyed are dropped.
class Mailbox {
 public:
  explicit Mailbox(Loop& loop) : loop_(loop) {}
  Mailbox(const Mailbox&) = delete;
  Mailbox& operator=(const Mailbox&) = delete;

  void Post(Task task) const {
    loop_.Post([alive = std::weak_ptr<char>(token_), task = std::move(task)] {
      if (!alive.expired()) {
        task();
      }
    });
  }

  // Wraps `callback` so that any thread may call it. It then runs here, on copies of the arguments.
  template <typename Callback>
  [[nodiscard]] auto Forward(Callback callback) const {
    return [this, callback = std::move(callback)](const auto&... arguments) {
      Post([callback = Callback(callback), arguments...]() mutable { callback(arguments...); });
    };
  }

 private:
  Loop& loop_;
  const std::shared_ptr<char> token_ = std::make_shared<char>();
};

}  // namespace spinnaker
