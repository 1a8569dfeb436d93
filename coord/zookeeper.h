#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <string>

#include "coord/coordinator.h"
#include "engine/base/clock.h"
#include "engine/base/result.h"

namespace spinnaker {

struct ZooKeeperOptions {
  std::string address;  // "HOST:PORT[,HOST:PORT...][/ROOT]". The root is /spinnaker by default.
  Duration session_timeout = std::chrono::seconds(4);
  // "USER:PASSWORD" of the digest scheme, or empty. The znodes that it makes are that user's alone.
  std::string credentials;
};

// Runs a task on the coordinator's loop, later. It is called from any thread, but never once the
// coordinator is destroyed.
using PostToLoop = std::function<void(std::function<void()>)>;

// The real Coordinator. It fails only on bad options: it returns at once, connects in the
// background and goes on trying. Until OnConnection(true), calls fail with kUnavailable. Creating
// a znode directly below the root makes the root too. Destroying it ends the session, and waits
// only a moment for a server that does not answer.
Result<std::unique_ptr<Coordinator>> ConnectToZooKeeper(const ZooKeeperOptions& options,
                                                        PostToLoop post);

}  // namespace spinnaker
