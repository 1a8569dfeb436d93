#pragma once

#include <cstddef>
#include <optional>
#include <span>

#include "engine/store/store.h"
#include "engine/table/run.h"

// When to merge which runs. Runs of like size are merged, so a byte is rewritten a logarithmic
// number of times, and all runs are merged once half of what they hold may be garbage.
namespace spinnaker {

// Writers are slowed from the first number of runs on, and stopped at the second.
inline constexpr size_t kRunsThatSlowWriters = 18;
inline constexpr size_t kRunsThatStopWriters = 30;

// Neighbours in the list of runs.
struct RunWindow {
  size_t first = 0;
  size_t count = 0;
};

// `runs` is newest first. Merges that are under way have left only the first `idle` to choose from.
[[nodiscard]] std::optional<RunWindow> ChooseMerge(std::span<const RunPtr> runs, size_t idle,
                                                   const StoreOptions& options, bool low_on_space);

}  // namespace spinnaker
