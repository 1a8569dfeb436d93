#pragma once

#include <utility>

#include "engine/io/loop.h"
#include "engine/store/index_cache.h"
#include "engine/store/memory_budget.h"
#include "engine/store/merge_slots.h"
#include "engine/store/pace.h"
#include "engine/store/scrubber.h"
#include "engine/store/space_monitor.h"
#include "engine/store/store.h"
#include "engine/store/warmer.h"

namespace spinnaker {

// What the stores of one shard share. Of the memory, memtables get a half and indexes three
// eighths. Fetched blocks get a sixteenth, and the rest is for the buffers of background work.
struct ShardResources {
  ShardResources(Loop& shard_loop, FileSystem& files, const StoreOptions& store_options,
                 Task still_low_on_space)
      : loop(shard_loop),
        options(store_options),
        memory(options.memory_bytes / 2),
        cache(options.memory_bytes / 8 * 3),
        warmer(loop, options.memory_bytes / 16),
        space(loop, files, memory, options.reserve_bytes, std::move(still_low_on_space)),
        merge_slots(space),
        scrubber(loop, options.scrub_bytes_per_second) {}

  Loop& loop;
  const StoreOptions options;
  MemoryBudget memory;
  IndexCache cache;
  Warmer warmer;
  SpaceMonitor space;
  MergeSlots merge_slots;
  Scrubber scrubber;
  Intake intake;
  Instant shipping_resumes;  // When the bytes that were shipped so far are paid for.
};

}  // namespace spinnaker
