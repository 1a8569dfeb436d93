#pragma once

#include <cstddef>

#include "engine/base/lifetime.h"
#include "engine/store/catalog.h"
#include "engine/store/shard_resources.h"
#include "engine/store/write_buffer.h"

namespace spinnaker {

// Decides whether a store has room for writes. As unflushed bytes, runs or the shard's memory near
// their limits, each byte written earns a longer pause, so writers slow down before they stop.
class Throttle {
 public:
  Throttle(ShardResources& shard, const Catalog& catalog, const WriteBuffer& buffer, Task on_room);

  [[nodiscard]] bool HasRoom() const;

  void OnApplied(size_t bytes);

  // Has `on_room` run, if HasRoom() has said no and would now say yes.
  void Recheck();

 private:
  // 0 when all is well, and 1 or more at a limit.
  [[nodiscard]] double Pressure() const;

  ShardResources* shard_;
  const Catalog* catalog_;
  const WriteBuffer* buffer_;
  Task on_room_;
  mutable bool refused_ = false;
  double owed_seconds_ = 0;
  Timer pause_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
