#include "tests/sim/plan.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>

#include "engine/base/text.h"

namespace spinnaker::sim {
namespace {

using namespace std::chrono_literals;

void DrawShape(Random& random, Plan& plan) {
  plan.nodes = random.OneOf({1, 3, 3, 3, 3, 3, 3, 3, 4, 5, 5, 5});
  plan.standalone = plan.nodes == 1;
  plan.replicas = plan.nodes == 5 ? random.OneOf({3, 5}) : std::min<size_t>(plan.nodes, 3);
  plan.replicas = random.Chance(0.04) ? 1 : plan.replicas;
  plan.ranges = plan.standalone ? 1 : random.OneOf({1, 1, 2, 3});
  plan.max_shards = random.OneOf({1, 1, 1, 2, 3});
}

void DrawReplica(Random& random, ReplicaOptions& replica) {
  replica.durability = random.Chance(0.15) ? Durability::kMemory : Durability::kDisk;
  replica.strong_reads = random.Chance(0.25) ? StrongReads::kQuorum : StrongReads::kLease;
  // Shorter times than the defaults, in their proportions, put more failovers into a run.
  const int haste = random.OneOf({1, 4, 4, 4, 4, 8, 8, 8, 8, 8});
  replica.heartbeat /= haste;
  replica.lease /= haste;
  replica.silence /= haste;
  replica.log_stall /= haste;
  replica.return_leadership_after = replica.silence * random.OneOf({0, 0, 5});
  replica.learner_timeout = replica.silence * random.OneOf({2, 2, 30});
  replica.quiesce_after = replica.silence / random.OneOf({1, 4, 32, 32});
  replica.proposal_bytes = random.OneOf<size_t>({1, 1, 300, 4 * kKiB, 1 * kMiB});
  replica.window_bytes = random.OneOf<size_t>({1, 500, 4 * kKiB, 8 * kMiB});
}

void DrawStorage(Random& random, Plan& plan) {
  plan.disk.block_bytes = random.Chance(0.3) ? 4096 : 512;
  plan.log_format.segment_bytes = random.OneOf({16, 16, 32}) * kKiB;
  plan.log_format.size_bytes =
      32 * kKiB + plan.log_format.segment_bytes * plan.max_shards * random.OneOf({6, 6, 8, 16});

  LogOptions& log = plan.node.log;
  log.batch_bytes = random.OneOf({4, 4, 16, 1024}) * kKiB;
  log.writes_in_flight = random.OneOf({1, 2, 4, 8});
  log.force = random.Chance(0.4) ? ForceMethod::kWriteAndFlush : ForceMethod::kDsyncWrite;
  log.retained_bytes = random.Chance(0.3) ? 0 : log.retained_bytes;
  log.scrub_interval = random.OneOf<Duration>({0s, 200ms, 1s});

  StoreOptions& store = plan.node.store;
  store.memtable_bytes = random.OneOf({2, 4, 16, 256}) * kKiB;
  store.memory_bytes = random.OneOf({128 * kKiB, 1 * kMiB, 16 * kMiB});
  store.table_bytes = random.OneOf({256, 1024, 4096, 65536});
  store.block_bytes = random.OneOf({128, 512, 4096});
  store.reserve_bytes = 64 * kKiB;
  store.ship_bytes_per_second = random.OneOf({256 * kKiB, 128 * kMiB});
  store.ship_chunk_bytes = random.OneOf({256, 1024, 65536});
  store.scrub_bytes_per_second = random.OneOf<size_t>({0, 64 * kKiB, 2 * kMiB});
}

void DrawSurroundings(Random& random, Plan& plan) {
  plan.disk.latency = random.OneOf<Delay>({{20us, 200us}, {50us, 2ms}, {500us, 8ms}});
  plan.network.latency = random.OneOf<Delay>({{10us, 100us}, {20us, 1ms}, {200us, 3ms}});
  plan.network.split_chance = random.OneOf({0.0, 0.05, 0.3});
  plan.network.buffer_bytes = random.OneOf({2 * kKiB, 64 * kKiB, 1 * kMiB});
  plan.zookeeper.latency = random.OneOf<Delay>({{50us, 500us}, {200us, 4ms}});
  plan.zookeeper.session_timeout = plan.silence() * random.OneOf({1, 4, 12});
  plan.background = random.OneOf<Delay>({{10us, 300us}, {50us, 3ms}, {500us, 15ms}});
}

void DrawWorkload(Random& random, Plan& plan) {
  plan.clients = random.Between(2, 4);
  plan.rows = plan.ranges * random.OneOf({1, 3, 8, 24});
  history::WorkloadOptions& workload = plan.workload;
  workload.counter = random.Chance(0.04);
  workload.depth = random.OneOf({1, 2, 4});
  // So that a run has a thousand calls or two.
  const Duration pause = plan.length * plan.clients * workload.depth / random.OneOf({200, 400});
  workload.think = {pause / 256, pause};
  workload.max_padding_bytes = random.OneOf({16, 300, 2000});
  workload.write_share = random.OneOf({0.3, 0.6, 0.85});
  workload.timeline_share = random.OneOf({0.1, 0.4, 0.8});
}

void DrawRedisWorkload(Random& random, Plan& plan) {
  plan.redis_clients = random.Chance(0.7) ? random.Between(2, plan.clients) : 0;
  plan.redis_keys = random.Between(1, 4);
  plan.redis.depth = random.OneOf({1, 4, 8, 8});
  // So that a run has some hundreds of commands.
  const Duration pause = plan.length * plan.redis_clients * (plan.redis.depth + 1) / 150;
  plan.redis.think = {pause / 256, pause};
  plan.redis.write_share = random.OneOf({0.3, 0.5, 0.7});
  plan.node.clients.resp_timeout = plan.silence() * random.OneOf({1, 4, 12, 32}) / 4;
}

// Few kinds at a time reach deeper than all at once, where each undoes what another has set up.
void DrawFaults(Random& random, Plan& plan) {
  const double share = random.OneOf({0.1, 0.25, 0.5, 1.0});
  plan.faults = {random.OneOf({Fault::kCrash, Fault::kPowerCut, Fault::kPartition, Fault::kStorm})};
  for (size_t kind = 0; kind < Raw(Fault::kSplit); ++kind) {
    if (random.Chance(share)) {
      plan.faults.insert(plan.faults.end(), random.Between(1, 3), static_cast<Fault>(kind));
    }
  }
  plan.fault_gap = {plan.silence() / 16, plan.silence() * random.OneOf({1, 3, 6})};
  plan.fault_span = {plan.silence() / random.OneOf({100, 8, 2}),
                     plan.silence() * random.OneOf({2, 4, 8})};
  plan.aim_chance = random.OneOf({0.0, 0.3, 0.6, 0.9});
  plan.beyond_guarantees = random.Chance(plan.from_memory() || plan.replicas == 1 ? 0.35 : 0.08);
  if (plan.beyond_guarantees) {
    plan.faults.insert(plan.faults.end(), {Fault::kWipe, Fault::kLogDamage});
  }
}

// The log rolls over long before a compaction, and rows straddle tables. So shipments are of some
// tables only, and which are chosen matters (rule 11).
void FavourPartialShipments(Plan& plan) {
  plan.disk.block_bytes = 4096;
  plan.log_format = {32 * kKiB + plan.max_shards * 8 * 16 * kKiB, 16 * kKiB};
  plan.node.log.retained_bytes = 0;
  plan.node.store.memtable_bytes = 256 * kKiB;
  plan.node.store.table_bytes = 256;
  plan.node.store.block_bytes = 128;
  plan.rows = 96;
  plan.workload.max_padding_bytes = 300;
  plan.workload.write_share = 0.85;
  plan.faults = {Fault::kCrash, Fault::kPowerCut, Fault::kCleanStop, Fault::kCrashInCall};
  plan.fault_span = {plan.length / 64, plan.length / 8};
  plan.fault_gap = {plan.length / 16, plan.length / 8};
  plan.aim_chance = 0;
}

void DrawReshaping(Random& random, Plan& plan) {
  plan.node.split_bytes = 0;
  if (!random.Chance(0.35)) {
    return;
  }
  const size_t weight = 1 + plan.faults.size() / 4;
  if (random.Chance(0.6)) {
    plan.faults.insert(plan.faults.end(), weight, Fault::kSplit);
  }
  // Once replicas move, nobody can say which copy will be a range's last.
  if (plan.beyond_guarantees) {
    return;
  }
  for (const Fault fault :
       {Fault::kMove, Fault::kMove, Fault::kTransfer, Fault::kRebalance, Fault::kMembership}) {
    if (!plan.standalone && random.Chance(0.4)) {
      plan.faults.insert(plan.faults.end(), weight, fault);
    }
  }
  if (plan.moves() && plan.nodes == plan.replicas && plan.nodes < 5 && random.Chance(0.7)) {
    ++plan.nodes;
  }
  if (random.Chance(0.15)) {
    plan.node.split_bytes = random.OneOf({512, 4096});
    plan.rows = plan.ranges * 2 + 1;  // Each may end in a range of its own.
  }
}

void DrawFormat(Random& random, Plan& plan) {
  if (random.Chance(0.4)) {
    plan.node.initial_format = FormatVersion::k1;
    if (random.Chance(0.7)) {
      plan.upgrade_after = Duration(random.Below(plan.length.count() * 3 / 4));
    }
  }
}

}  // namespace

const char* NameOf(Fault fault) {
  constexpr std::array<const char*, kFaultCount> kFaultNames{
      "crash",          "power_cut",      "crash_in_call",  "blackout",
      "clean_stop",     "pause",          "partition",      "storm",
      "reset",          "slow_network",   "disk_stall",     "background_stall",
      "disk_failure",   "full_disk",      "cold_pages",     "wipe",
      "log_damage",     "table_damage",   "zookeeper_down", "zookeeper_cut_off",
      "zookeeper_loss", "session_expiry", "client_crash",   "maintenance",
      "backup",         "split",          "move",           "transfer",
      "rebalance",      "membership",
  };
  return kFaultNames.at(Raw(fault));
}

Plan Plan::Draw(Random& random) {
  Plan plan;
  DrawShape(random, plan);
  DrawReplica(random, plan.node.replica);
  plan.node.data_dir = "/data";
  plan.length = std::min<Duration>(plan.silence() * random.OneOf({10, 20, 30}), 8s);
  DrawStorage(random, plan);
  DrawSurroundings(random, plan);
  DrawWorkload(random, plan);
  DrawRedisWorkload(random, plan);
  DrawFaults(random, plan);
  if (plan.replicas > 1 && random.Chance(0.07)) {
    FavourPartialShipments(plan);
  }
  DrawReshaping(random, plan);
  DrawFormat(random, plan);
  return plan;
}

bool Plan::Has(Fault fault) const { return std::ranges::count(faults, fault) > 0; }

std::string Plan::Describe() const {
  std::string text = standalone ? "a standalone node"
                                : fmt::format("{} nodes, {} ranges of {}", nodes, ranges, replicas);
  text += fmt::format(" at format {}{}", Raw(node.initial_format),
                      upgrade_after ? " until an upgrade" : "");
  text += fmt::format(
      ", up to {} shards, {} logs of {} in blocks of {}, {} reads, silence {}, memtables of {}, {} "
      "clients and {} for Redis, {} of faults{}:",
      max_shards, from_memory() ? "memory" : "disk", FormatSize(log_format.size_bytes),
      disk.block_bytes, node.replica.strong_reads == StrongReads::kLease ? "lease" : "quorum",
      FormatDuration(silence()), FormatSize(node.store.memtable_bytes), clients, redis_clients,
      FormatDuration(length), beyond_guarantees ? " beyond the guarantees" : "");
  text += node.split_bytes != 0 ? " split_by_size" : "";
  for (size_t kind = 0; kind < kFaultCount; ++kind) {
    if (Has(static_cast<Fault>(kind))) {
      text += fmt::format(" {}", NameOf(static_cast<Fault>(kind)));
    }
  }
  return text;
}

}  // namespace spinnaker::sim
