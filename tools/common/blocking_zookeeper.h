#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <utility>

#include "coord/coordinator.h"
#include "engine/base/clock.h"
#include "net/protocol/routing.h"

namespace spinnaker {

class UringLoop;

// ZooKeeper for a command that may block.
class BlockingZooKeeper {
 public:
  // kUnavailable, with what to check, unless a server answers within `patience`.
  static Result<std::unique_ptr<BlockingZooKeeper>> Open(const std::string& address,
                                                         Duration patience,
                                                         const std::string& credentials = "");
  ~BlockingZooKeeper();

  [[nodiscard]] Coordinator& coordinator() { return *coordinator_; }

  // Gives `start` the answer to call, and waits for that.
  template <typename T, typename Start>
  Result<T> Await(Start start) {
    std::optional<Result<T>> result;
    start([&result](Result<T> answer) { result = std::move(answer); });
    RunUntil([&result] { return result.has_value(); });
    return *std::move(result);
  }

  Result<RoutingTable> ReadMap();  // kNotFound if there is no cluster.
  Result<RoutingTable> CreateCluster(const RoutingTable& map);

 private:
  BlockingZooKeeper();
  void RunUntil(const std::function<bool()>& done);

  std::unique_ptr<UringLoop> loop_;
  std::unique_ptr<Coordinator> coordinator_;
};

}  // namespace spinnaker
