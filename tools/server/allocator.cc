#include "tools/server/allocator.h"

#ifdef SPIN_JEMALLOC
#include <jemalloc/jemalloc.h>

// Few arenas, since background work frees what the loop allocated; and a short decay, since freed
// pages count against the memory budget until they are returned.
const char* malloc_conf = "narenas:4,dirty_decay_ms:1000,muzzy_decay_ms:0";
#endif

namespace spinnaker {

std::string TuneAllocator() {
#ifdef SPIN_JEMALLOC
  bool on = true;
  mallctl("background_thread", nullptr, nullptr, &on, sizeof on);
  const char* version = "";
  size_t size = sizeof version;
  mallctl("version", static_cast<void*>(&version), &size, nullptr, 0);
  const std::string full = version;
  return "jemalloc " + full.substr(0, full.find('-'));
#else
  return "the system's allocator";
#endif
}

}  // namespace spinnaker
