#include "engine/store/space_monitor.h"

#include <algorithm>
#include <utility>

#include "engine/base/logging.h"
#include "engine/base/rare_path.h"
#include "engine/base/text.h"
#include "engine/store/background.h"

namespace spinnaker {
namespace {

constexpr std::chrono::milliseconds kSpaceCheckPeriod{250};

}  // namespace

SpaceMonitor::SpaceMonitor(Loop& loop, FileSystem& files, const MemoryBudget& memory,
                           uint64_t reserve_bytes, Task still_low)
    : loop_(&loop),
      files_(&files),
      memory_(&memory),
      reserve_bytes_(reserve_bytes),
      still_low_(std::move(still_low)),
      timer_(loop) {}

void SpaceMonitor::Watch(const std::string& directory, const std::optional<DiskSpace>& space) {
  if (!directory_.empty()) {
    return;
  }
  directory_ = directory;
  // A file system that does not know its size says 0, and then only failed writes tell.
  if (space && space->total_bytes > 0) {
    space_ = *space;
  }
  timer_.Start(kSpaceCheckPeriod, [this] { Tick(); });
}

// A quota fails writes on a disk that reports room, so a failure counts for a while by itself.
void SpaceMonitor::OnWritten(const Status& status) {
  if (!status && status.error().code == Code::kNoSpace) {
    SPIN_RARE("store.disk_full");
    write_failed_ = true;
    write_failed_at_ = loop_->Now();
  }
  Measure();
}

uint64_t SpaceMonitor::TableBytes(uint64_t wanted) const {
  return space_ ? std::min(wanted, space_->total_bytes / 16) : wanted;
}

void SpaceMonitor::Measure() {
  if (std::exchange(measuring_, true)) {
    return;
  }
  InBackground(
      *loop_, Lane::kQuick, lifetime_,
      [files = files_, directory = directory_] { return files->Space(directory); },
      [this](const Result<DiskSpace>& space) {
        measuring_ = false;
        if (space && space->total_bytes > 0) {
          space_ = *space;
        }
      });
}

void SpaceMonitor::Tick() {
  timer_.Start(kSpaceCheckPeriod, [this] { Tick(); });
  Measure();
  write_failed_ = write_failed_ && loop_->Now() - write_failed_at_ < 2 * kSpaceCheckPeriod;
  if (announced_low_ != low()) {
    announced_low_ = low();
    if (announced_low_) {
      Warn("the disk of {} is low on space, with {} free; delete rows or make room on it",
           directory_, FormatSize(space_.value_or(DiskSpace()).free_bytes));
    } else {
      Info("the disk of {} has room again", directory_);
    }
  }
  if (low()) {
    still_low_();
  }
}

}  // namespace spinnaker
