#include "tools/server/allocator.h"

#include <unistd.h>

#include <chrono>
#include <fstream>

#include "engine/base/thread.h"

#ifdef SPIN_JEMALLOC
#include <jemalloc/jemalloc.h>

// Few arenas, since background work frees what a loop allocated. Freed pages stay long enough for
// the next memtable to have them without a fault each; the warden cuts that short near the budget.
const char* malloc_conf = "narenas:4,dirty_decay_ms:20000,muzzy_decay_ms:0";
#endif

namespace spinnaker {
namespace {

constexpr std::chrono::milliseconds kWardenPeriod{20};

// Does nothing under a sanitizer's allocator.
void ControlAllocator([[maybe_unused]] const char* name, [[maybe_unused]] bool* setting = nullptr) {
#ifdef SPIN_JEMALLOC
  static_assert(MALLCTL_ARENAS_ALL == 4096);
  mallctl(name, nullptr, nullptr, setting, setting != nullptr ? sizeof *setting : 0);
#endif
}

}  // namespace

uint64_t AnonymousBytes() {
  uint64_t mapped = 0;
  uint64_t resident = 0;
  uint64_t of_files = 0;
  std::ifstream("/proc/self/statm") >> mapped >> resident >> of_files;
  return (resident - of_files) * static_cast<uint64_t>(getpagesize());
}

std::vector<std::pair<std::string, uint64_t>> AllocatorStats() {
  std::vector<std::pair<std::string, uint64_t>> stats;
#ifdef SPIN_JEMALLOC
  uint64_t epoch = 1;
  mallctl("epoch", nullptr, nullptr, &epoch, sizeof epoch);  // Refreshes the statistics.
  for (const std::string name :
       {"allocated", "active", "metadata", "resident", "mapped", "retained"}) {
    size_t bytes = 0;
    size_t size = sizeof bytes;
    if (mallctl(("stats." + name).c_str(), &bytes, &size, nullptr, 0) == 0) {
      stats.emplace_back(name, bytes);
    }
  }
#endif
  return stats;
}

std::string AllocatorName() {
#ifdef SPIN_JEMALLOC
  const char* version = "";
  size_t size = sizeof(const char*);
  mallctl("version", static_cast<void*>(&version), &size, nullptr, 0);
  const std::string full = version;
  return "jemalloc " + full.substr(0, full.find('-'));
#else
  return "the system's allocator";
#endif
}

void TakeOwnArena() {
#ifdef SPIN_JEMALLOC
  unsigned arena = 0;
  size_t size = sizeof arena;
  if (mallctl("arenas.create", &arena, &size, nullptr, 0) == 0) {
    mallctl("thread.arena", nullptr, nullptr, &arena, sizeof arena);
  }
#endif
}

AllocatorWarden::AllocatorWarden(uint64_t budget_bytes) {
  bool on = true;
  ControlAllocator("background_thread", &on);
  thread_ = StartBackgroundThread("spin-memory", [budget_bytes, stop = stop_.get_future().share()] {
    while (stop.wait_for(kWardenPeriod) == std::future_status::timeout) {
      if (AnonymousBytes() > budget_bytes / 8 * 5) {
        ControlAllocator("arena.4096.purge");  // All arenas.
      }
    }
  });
}

AllocatorWarden::~AllocatorWarden() {
  stop_.set_value();
  thread_.join();
}

}  // namespace spinnaker
