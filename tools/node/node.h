#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "consensus/paxos/options.h"
#include "coord/coordinator.h"
#include "engine/base/format_version.h"
#include "engine/base/result.h"
#include "engine/io/block_device.h"
#include "engine/io/file_system.h"
#include "engine/io/loop.h"
#include "engine/io/network.h"
#include "engine/log/log.h"
#include "engine/store/store.h"
#include "net/server/client_server.h"
#include "net/transport/transport.h"

namespace spinnaker {

struct NodeOptions {
  std::string data_dir;
  std::string name;  // Empty for a standalone node.
  std::string listen = "127.0.0.1:7400";
  std::string peer_listen = "127.0.0.1:7401";
  // What others are told to connect to. Empty: the address that is listened on.
  std::string advertise;
  std::string peer_advertise;
  // Each shard after the first listens on two more ports of the same hosts, from this one on. 0:
  // on any that are free.
  uint16_t shard_port_base = 0;
  std::string rack;

  uint64_t split_bytes = 512 * kMiB;  // A range with more in its tables is split. 0: never.

  // A wait for a disk that lasts this long is logged. 0: none is.
  Duration slow_disk = std::chrono::milliseconds(500);

  // How long a new node waits for ZooKeeper, and for its name to be free, before it gives up.
  Duration join_timeout = std::chrono::seconds(10);

  // Starts with what is intact where it would otherwise refuse: from a copy of a data directory
  // that was in use, or, with no peers to repair it, from a damaged or lost log or table.
  bool salvage = false;

  // The active version of a standalone node that starts on an empty directory.
  FormatVersion initial_format = kNewestFormat;

  ReplicaOptions replica;
  LogOptions log;
  StoreOptions store;
  ClientLimits clients;
  AuthenticatorFactory authenticator;  // Null if there are no passwords.
};

// What each shard has of its own. All of it belongs to `loop`.
struct ShardEnvironment {
  Loop* loop = nullptr;
  BlockDevice* log_device = nullptr;  // A handle of the node's one log device.
  Network* network = nullptr;
  Transport* transport = nullptr;
};

// All that a node knows of the world. Each part outlives the node. The node is started, stopped and
// destroyed on `loop`, which also runs its first shard. The other shards' loops must run until it
// has reported `stopped`, and no longer than it lives.
struct NodeEnvironment {
  Loop* loop = nullptr;
  FileSystem* files = nullptr;
  BlockDevice* log_device = nullptr;  // Formatted.
  Network* network = nullptr;
  Transport* transport = nullptr;      // Null for a standalone node.
  Coordinator* coordinator = nullptr;  // Null for a standalone node.
  std::vector<ShardEnvironment> more_shards;
};

struct NodeStats;

// One Spinnaker node: its ranges, their shared log, its peers and its clients (Figure 3). The
// program and the simulator both run it. Destroying it without Stop() is a crash.
class Node {
 public:
  struct Events {
    // It has recovered, and serves clients at `address`.
    std::function<void(const std::string& address)> ready;
    // It has stopped, by Stop() or by an error that it cannot outlive. Destroy it after the call.
    std::function<void(Status)> stopped;
  };

  // Checks the data directory and the log. Listening and local recovery follow on the loops;
  // a failure from then on is reported as `stopped`. The caller has locked the
  // directory.
  static Result<std::unique_ptr<Node>> Start(const NodeEnvironment& environment,
                                             const NodeOptions& options, Events events);

  virtual ~Node() = default;

  // Hands over the ranges that it leads, forces its log, and reports `stopped`.
  virtual void Stop() = 0;

  // Only once it is `ready`. `done` never comes if it stops first.
  virtual void Measure(std::function<void(NodeStats)> done) = 0;
};

}  // namespace spinnaker
