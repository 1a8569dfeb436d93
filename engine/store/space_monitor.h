#pragma once

#include <cstdint>
#include <optional>
#include <string>

#include "engine/base/lifetime.h"
#include "engine/io/file_system.h"
#include "engine/io/loop.h"
#include "engine/store/memory_budget.h"

namespace spinnaker {

// Watches the free space of the disk that a shard's stores are on.
class SpaceMonitor {
 public:
  // `still_low` runs now and then for as long as low() holds.
  SpaceMonitor(Loop& loop, FileSystem& files, const MemoryBudget& memory, uint64_t reserve_bytes,
               Task still_low);

  // Only the first call counts. `space` is what was last measured there.
  void Watch(const std::string& directory, const std::optional<DiskSpace>& space);

  // After background work has written, or failed to.
  void OnWritten(const Status& status);

  // The memtables count as written already.
  [[nodiscard]] bool low() const {
    return write_failed_ || (space_ && space_->free_bytes < reserve() + memory_->held_bytes());
  }

  // `wanted`, or less on a disk so small that a merge's few tables would not fit in its reserve.
  [[nodiscard]] uint64_t TableBytes(uint64_t wanted) const;

 private:
  [[nodiscard]] uint64_t reserve() const {
    return std::min(reserve_bytes_, space_->total_bytes / 4);
  }

  void Measure();
  void Tick();

  Loop* loop_;
  FileSystem* files_;
  const MemoryBudget* memory_;
  uint64_t reserve_bytes_;
  Task still_low_;
  std::string directory_;
  std::optional<DiskSpace> space_;
  bool write_failed_ = false;
  Instant write_failed_at_;
  bool measuring_ = false;
  bool announced_low_ = false;
  Timer timer_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
