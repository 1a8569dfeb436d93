#pragma once

#include <functional>
#include <thread>

namespace spinnaker {

// Starts a helper thread that takes no signal but those of its own faults, so that a program's
// signalfd sees them all. It may run on any of the process's cores, even if its creator is pinned.
// `name` is a literal of at most 15 characters.
[[nodiscard]] std::thread StartBackgroundThread(const char* name, std::function<void()> body);

}  // namespace spinnaker
