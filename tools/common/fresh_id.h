#pragma once

#include <random>

#include "engine/base/ids.h"

namespace spinnaker {

// From the system's entropy. Code that the simulator runs asks its Loop instead.
[[nodiscard]] inline Uuid FreshId() {
  std::random_device entropy;
  std::uniform_int_distribution<uint64_t> word;
  return {word(entropy), word(entropy)};
}

}  // namespace spinnaker
