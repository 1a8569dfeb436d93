#include "tools/server/shard_thread.h"

#include <sched.h>

#include <algorithm>
#include <future>

#include "engine/base/bounds.h"
#include "engine/base/thread.h"
#include "tools/server/allocator.h"

namespace spinnaker {

Result<std::unique_ptr<ShardThread>> ShardThread::Start(const MakeParts& make_parts) {
  auto shard = std::make_unique<ShardThread>();
  const auto started = std::make_shared<std::promise<Status>>();
  std::future<Status> outcome = started->get_future();
  shard->thread_ = StartBackgroundThread("spin-shard", [self = shard.get(), &make_parts, started] {
    TakeOwnArena();
    const auto run = [&]() -> Status {
      SPIN_ASSIGN(const auto loop, UringLoop::Create({.one_thread = true}));
      SPIN_ASSIGN(const ShardParts parts, make_parts(*loop));
      self->loop_ = loop.get();
      self->environment_ = {loop.get(), parts.log_device.get(), parts.links.clients.get(),
                            parts.links.transport.get()};
      started->set_value({});
      loop->Run();
      return {};
    };
    if (const Status ran = run(); !ran) {
      started->set_value(ran);
    }
  });
  SPIN_TRY(outcome.get());
  return shard;
}

ShardThread::~ShardThread() {
  if (loop_ != nullptr) {
    loop_->Stop();
  }
  thread_.join();
}

size_t DefaultShardCount(uint64_t memory_budget_bytes, uint64_t log_bytes) {
  constexpr uint64_t kCoresPerShard = 4;
  constexpr uint64_t kMemoryPerShard = 256 * kMiB;

  constexpr uint64_t kMostByDefault = 16;
  cpu_set_t allowed;
  const int cores = sched_getaffinity(0, sizeof allowed, &allowed) == 0 ? CPU_COUNT(&allowed) : 1;
  return std::max<uint64_t>(1, std::min({static_cast<uint64_t>(cores) / kCoresPerShard,
                                         memory_budget_bytes / kMemoryPerShard,
                                         log_bytes / kLogBytesPerShard, kMostByDefault}));
}

}  // namespace spinnaker
