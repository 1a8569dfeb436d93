#include "engine/store/merge_policy.h"

#include <algorithm>

namespace spinnaker {
namespace {

constexpr size_t kLeastRunsInTier = 6;
constexpr size_t kCrowdedRuns = 14;
constexpr size_t kRunsInForcedMerge = 4;

// Smaller runs than this all count as one size.
uint64_t SmallRunBytes(const StoreOptions& options) {
  return std::min(16 * options.block_bytes, options.memtable_bytes);
}

// Whether the runs may take twice the space that their live cells need.
bool IsBloated(std::span<const RunPtr> runs, const StoreOptions& options) {
  const Run& oldest = *runs.back();
  uint64_t bytes = 0;
  uint64_t outside = 0;
  uint64_t rows = 1;
  uint64_t cell_tombstones = 0;
  uint64_t row_tombstones = 0;
  for (const RunPtr& run : runs) {
    bytes += run->file_bytes();
    outside += run->outside_bytes();
    rows = std::max(rows, run->totals().rows);
    cell_tombstones += run->totals().tombstones - run->totals().row_tombstones;
    row_tombstones += run->totals().row_tombstones;
  }
  // A tombstone is small, but each may hide a cell or a row of the usual size.
  const uint64_t deleted = cell_tombstones * (oldest.file_bytes() / oldest.totals().entries) +
                           std::min(row_tombstones, rows) * (bytes / rows);
  const uint64_t newer = bytes - oldest.file_bytes();
  // Both sides of a split share the files, so a half that is outside wastes nothing yet.
  return outside > bytes / 3 * 2 ||
         newer >= std::max(oldest.file_bytes(), (kLeastRunsInTier - 1) * options.memtable_bytes) ||
         deleted >= std::max(bytes / 2, SmallRunBytes(options));
}

// The newest stretch of enough runs in which none is much larger than all the newer ones together.
std::optional<RunWindow> FindTier(std::span<const RunPtr> runs, const StoreOptions& options) {
  for (size_t first = 0; first + kLeastRunsInTier <= runs.size(); ++first) {
    uint64_t bytes = 0;
    size_t end = first;
    for (; end < runs.size(); ++end) {
      const uint64_t next = std::max(runs[end]->file_bytes(), SmallRunBytes(options));
      if (end > first && next > bytes + bytes / 4) {
        break;
      }
      bytes += next;
    }
    if (end - first >= kLeastRunsInTier) {
      return RunWindow{first, end - first};
    }
  }
  return std::nullopt;
}

RunWindow CheapestWindow(std::span<const RunPtr> runs) {
  RunWindow best{0, kRunsInForcedMerge};
  uint64_t best_bytes = UINT64_MAX;
  for (size_t first = 0; first + kRunsInForcedMerge <= runs.size(); ++first) {
    uint64_t bytes = 0;
    for (const RunPtr& run : runs.subspan(first, kRunsInForcedMerge)) {
      bytes += run->file_bytes();
    }
    if (bytes < best_bytes) {
      best.first = first;
      best_bytes = bytes;
    }
  }
  return best;
}

}  // namespace

std::optional<RunWindow> ChooseMerge(std::span<const RunPtr> runs, size_t idle,
                                     const StoreOptions& options, bool low_on_space) {
  if (idle == 0) {
    return std::nullopt;
  }
  if (low_on_space) {
    // Every input of a merge holds on to a table that is partly copied, so two are enough.
    if (idle == runs.size() && (idle > 1 || runs[0]->totals().tombstones > 0)) {
      return RunWindow{0, std::min<size_t>(idle, 2)};
    }
  } else if (idle == runs.size() && IsBloated(runs, options)) {
    return RunWindow{0, idle};
  } else if (const std::optional<RunWindow> tier = FindTier(runs.first(idle), options)) {
    return tier;
  }
  if (runs.size() >= kCrowdedRuns && idle >= kRunsInForcedMerge) {
    return CheapestWindow(runs.first(idle));
  }
  return std::nullopt;
}

}  // namespace spinnaker
