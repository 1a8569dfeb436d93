#pragma once

#include <functional>
#include <memory>
#include <thread>

#include "engine/base/result.h"
#include "engine/io/uring_loop.h"
#include "tools/node/node.h"
#include "tools/server/node_security.h"

namespace spinnaker {

// Enough for a stream to take a request of the largest size.
inline constexpr uint64_t kLogBytesPerShard = 128 * kMiB;

// What a shard has of its own beside its loop.
struct ShardParts {
  ShardLinks links;
  std::unique_ptr<BlockDevice> log_device;
};

// A thread that makes a ring and a shard's parts, and runs the ring until it is destroyed.
class ShardThread {
 public:
  using MakeParts = std::function<Result<ShardParts>(UringLoop&)>;

  static Result<std::unique_ptr<ShardThread>> Start(const MakeParts& make_parts);
  ~ShardThread();

  [[nodiscard]] const ShardEnvironment& environment() const { return environment_; }

 private:
  std::thread thread_;
  UringLoop* loop_ = nullptr;
  ShardEnvironment environment_;
};

// A quarter of the cores that the process may use, since flushes, compactions and the kernel's
// networking need the rest; but no more than the memory and the log can feed.
[[nodiscard]] size_t DefaultShardCount(uint64_t memory_budget_bytes, uint64_t log_bytes);

}  // namespace spinnaker
