#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <vector>

#include "tests/history/redis_workload.h"
#include "tests/history/workload.h"
#include "tests/sim/world/sim_disk.h"
#include "tests/sim/world/sim_network.h"
#include "tests/sim/world/sim_zookeeper.h"
#include "tools/node/node.h"

namespace spinnaker::sim {

enum class Fault : uint8_t {
  kCrash,
  kPowerCut,
  kCrashInCall,  // Between two blocking calls, as in a flush or in recovery.
  kBlackout,     // All nodes at once.
  kCleanStop,
  kPause,
  kPartition,
  kStorm,  // One new leader after another falls, moments after its election.
  kReset,
  kSlowNetwork,
  kDiskStall,
  kBackgroundStall,
  kDiskFailure,
  kFullDisk,
  kColdPages,
  kWipe,
  kLogDamage,
  kTableDamage,
  kZooKeeperDown,
  kZooKeeperCutOff,
  kZooKeeperLoss,
  kSessionExpiry,
  kClientCrash,
  kMaintenance,  // The operator flushes or compacts,
  kBackup,       // backs a range up,
  kSplit,        // splits it,
  kMove,         // moves its replicas,
  kTransfer,     // or only its leader,
  kRebalance,    // evens the cluster out,
  kMembership,   // or removes a node or adds it again.
};
inline constexpr size_t kFaultCount = Raw(Fault::kMembership) + 1;

[[nodiscard]] const char* NameOf(Fault fault);

// All that a seed decides before its run begins.
struct Plan {
  static Plan Draw(Random& random);
  [[nodiscard]] std::string Describe() const;

  [[nodiscard]] bool from_memory() const { return node.replica.durability == Durability::kMemory; }
  [[nodiscard]] bool Has(Fault fault) const;
  [[nodiscard]] bool splits() const { return Has(Fault::kSplit) || node.split_bytes != 0; }
  [[nodiscard]] bool moves() const {
    return Has(Fault::kMove) || Has(Fault::kRebalance) || Has(Fault::kMembership) ||
           node.split_bytes != 0;
  }
  // Most other times are multiples of this one.
  [[nodiscard]] Duration silence() const { return node.replica.silence; }

  bool standalone = false;  // One node, without ZooKeeper.
  size_t nodes = 3;
  size_t replicas = 3;
  size_t ranges = 1;
  size_t max_shards = 1;  // Each start draws how many the node has.
  NodeOptions node;
  LogFormatOptions log_format;

  SimDiskOptions disk;
  SimNetworkOptions network;
  SimZooKeeperOptions zookeeper;
  Delay background;

  size_t clients = 3;
  size_t rows = 8;
  history::WorkloadOptions workload;
  size_t redis_clients = 0;  // So many of the clients also have a RESP connection.
  size_t redis_keys = 1;     // In use at a time.
  history::RedisWorkloadOptions redis;

  // If the cluster starts at format 1, when in the time of faults the operator first tries to
  // upgrade it. Nothing: never.
  std::optional<Duration> upgrade_after;

  Duration length{};          // Of the time of faults.
  std::vector<Fault> faults;  // To draw from; one may be there several times.
  Delay fault_gap;
  Delay fault_span;
  double aim_chance = 0;  // That a fault waits for a delicate moment.
  // Faults may leave a cohort without a sound majority, so that the operator has to act.
  bool beyond_guarantees = false;
};

}  // namespace spinnaker::sim
