#pragma once

#include <string>

namespace spinnaker {

// Has jemalloc return freed memory on a thread of its own, so that the loop never waits for that
// and an idle node shrinks. Returns the allocator's name and version.
std::string TuneAllocator();

}  // namespace spinnaker
