#pragma once

#include <chrono>

namespace spinnaker {

using Duration = std::chrono::nanoseconds;

// CLOCK_BOOTTIME, which runs on through a suspend as a lease needs. Read it from a Loop.
struct BootClock {};
using Instant = std::chrono::time_point<BootClock, Duration>;

}  // namespace spinnaker
