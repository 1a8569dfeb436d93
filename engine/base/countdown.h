#pragma once

#include <cstddef>
#include <functional>
#include <memory>
#include <utility>

#include "engine/base/result.h"

namespace spinnaker {

// A callback that passes the first error, or success, to `all` on the last of `count` calls. Its
// copies count together, on one thread.
[[nodiscard]] inline std::function<void(Status)> Countdown(size_t count,
                                                           std::function<void(Status)> all) {
  struct Tally {
    size_t left;
    std::function<void(Status)> all;
    Status status;
  };
  return [tally = std::make_shared<Tally>(Tally{count, std::move(all)})](const Status& status) {
    if (tally->status) {
      tally->status = status;
    }
    if (--tally->left == 0) {
      std::exchange(tally->all, nullptr)(tally->status);
    }
  };
}

}  // namespace spinnaker
