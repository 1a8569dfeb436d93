#include "engine/store/throttle.h"

#include <algorithm>
#include <chrono>
#include <utility>

#include "engine/store/merge_policy.h"

namespace spinnaker {
namespace {

// Halfway to a limit, writers are held to this.
constexpr double kHalfPressureBytesPerSecond = 256.0 * kMiB;
constexpr double kShortestPauseSeconds = 0.001;
constexpr double kLongestPauseSeconds = 0.01;

// 0 up to `start`, and 1 at `limit`.
double Ramp(size_t value, size_t start, size_t limit) {
  if (value >= limit) {
    return 1;
  }
  return value <= start ? 0
                        : static_cast<double>(value - start) / static_cast<double>(limit - start);
}

}  // namespace

Throttle::Throttle(ShardResources& shard, const Catalog& catalog, const WriteBuffer& buffer,
                   Task on_room)
    : shard_(&shard),
      catalog_(&catalog),
      buffer_(&buffer),
      on_room_(std::move(on_room)),
      pause_(shard.loop) {}

double Throttle::Pressure() const {
  const size_t memtable_bytes = shard_->options.memtable_bytes;
  const MemoryBudget& memory = shard_->memory;
  return std::max({
      Ramp(buffer_->used_bytes(), memtable_bytes / 4 * 7, memtable_bytes * 3),
      Ramp(catalog_->contents()->runs.size(), kRunsThatSlowWriters, kRunsThatStopWriters),
      Ramp(memory.held_bytes(), memory.limit_bytes() / 4 * 3, memory.limit_bytes()),
  });
}

bool Throttle::HasRoom() const {
  const bool room = !pause_.running() && Pressure() < 1;
  refused_ = refused_ || !room;
  return room;
}

void Throttle::OnApplied(size_t bytes) {
  const double pressure = std::min(Pressure(), 0.99);
  if (pressure == 0) {
    owed_seconds_ = 0;
    return;
  }
  owed_seconds_ +=
      static_cast<double>(bytes) / kHalfPressureBytesPerSecond * pressure / (1 - pressure);
  if (owed_seconds_ >= kShortestPauseSeconds && !pause_.running()) {
    const std::chrono::duration<double> pause(std::min(owed_seconds_, kLongestPauseSeconds));
    owed_seconds_ = 0;
    pause_.Start(std::chrono::duration_cast<Duration>(pause), [this] { Recheck(); });
  }
}

void Throttle::Recheck() {
  if (refused_) {
    shard_->loop.Defer(lifetime_.Bind([this] {
      if (refused_ && HasRoom()) {
        refused_ = false;
        on_room_();
      }
    }));
  }
}

}  // namespace spinnaker
