#include "tools/server/serve_options.h"

#include <fmt/core.h>

#include <algorithm>

#include "coord/placement.h"
#include "engine/base/host_port.h"
#include "engine/base/text.h"
#include "engine/log/log_file.h"
#include "tools/server/config_file.h"

namespace spinnaker {
namespace {

constexpr Duration kShortestPeriod = std::chrono::milliseconds(1);

void DeclareAddress(Command& serve, const char* flag, std::string& target, const char* help) {
  Argument& argument = serve.Text(flag, target, help).Placeholder("HOST:PORT");
  argument.set = [&target](std::string_view text) -> Status {
    SPIN_TRY(HostPort::Parse(text));
    target = text;
    return {};
  };
}

void DeclareIdentityFlags(Command& serve, ServeOptions& options) {
  NodeOptions& node = options.node;
  serve.Text("--data-dir", node.data_dir, "Where the node keeps its data; made if missing")
      .Placeholder("DIR");
  serve
      .Text("--zookeeper", options.zookeeper.address,
            "The cluster's ZooKeeper; without it, the node is standalone")
      .Placeholder("HOST:PORT[,...][/ROOT]");
  serve.Text("--name", node.name, "This node's name among the cluster's members")
      .Placeholder("NAME");
  serve.Text("--config", options.config, "Settings as 'log-size = 1GiB' lines; flags override them")
      .Placeholder("FILE");
  DeclareAddress(serve, "--listen", node.listen, "Where clients connect");
  DeclareAddress(serve, "--peer-listen", node.peer_listen, "Where other nodes connect");
  DeclareAddress(serve, "--advertise", node.advertise, "What clients are told, if not --listen");
  DeclareAddress(serve, "--peer-advertise", node.peer_advertise,
                 "What other nodes are told, if not --peer-listen");
  serve.Choice("--transport", options.transport,
               {{"tcp", TransportKind::kTcp},
                {"rdma", TransportKind::kRdma},
                {"auto", TransportKind::kAuto}},
               "Between nodes; auto uses RDMA with each peer that can, and TCP with the rest");
  serve.Time("--rdma-busy-poll", options.verbs.busy_poll,
             "Poll this long after an RDMA completion before sleeping");
  serve.Time("--rdma-timeout", options.verbs.timeout,
             "How long connecting over RDMA may take, and a packet is retried",
             std::chrono::milliseconds(10));
  serve.Switch("--salvage", node.salvage,
               "Start from what is intact of a damaged or copied node; writes may be lost");
  serve.Number("--max-clients", node.clients.connections, "Client connections at once", 1);
  serve.Time("--resp-timeout", node.clients.resp_timeout,
             "How long a Redis command is retried, as through a failover",
             std::chrono::milliseconds(10));
  serve
      .Number("--shards", options.shards,
              "Event loops, each with its share of the ranges and the log", 1, kMaxShards - 1)
      .shown_default = "a quarter of the cores";
  serve.Number("--shard-port-base", node.shard_port_base,
               "Shards after the first take two ports each from here on (default: any free ones)",
               1, UINT16_MAX - 2 * kMaxShards);
  serve.Text("--rack", node.rack, "A cohort's members go to different racks when there are enough")
      .Placeholder("NAME");
}

void DeclareMonitoringFlags(Command& serve, ServeOptions& options) {
  Argument& listen = serve.Text("--metrics-listen", options.metrics_listen,
                                "Where /metrics, /healthz and /readyz are served, or off");
  listen.Placeholder("HOST:PORT").set = [&options](std::string_view text) -> Status {
    if (text != kMetricsOff) {
      SPIN_TRY(HostPort::Parse(text));
    }
    options.metrics_listen = text;
    options.metrics_listen_given = true;
    return {};
  };
  serve.Time("--health-timeout", options.health_timeout,
             "A shard that is silent this long fails /healthz", kShortestPeriod);
  serve.Time("--slow-disk-warning", options.node.slow_disk,
             "Warn of a wait for a disk that lasts this long; 0 for never");
  serve.Choice("--verbosity", options.verbosity,
               {{"debug", Severity::kDebug},
                {"info", Severity::kInfo},
                {"warning", Severity::kWarning},
                {"error", Severity::kError}},
               "The least severe messages to print");
}

void DeclareLogFlags(Command& serve, ServeOptions& options) {
  LogOptions& log = options.node.log;
  serve
      .Text("--log-device", options.log_device,
            "A device or file prepared by 'spin-admin log format' (default: the file DIR/log)")
      .Placeholder("PATH");
  serve
      .Size("--log-size", options.log_format.size_bytes, "Of DIR/log, when it is made",
            kMinLogBytes)
      .shown_default = FormatSize(kDefaultLogBytes);
  serve.Size("--log-segment-size", options.log_format.segment_bytes,
             "Of DIR/log, when it is made (default: what suits its size)", 1);
  serve.Size("--log-batch-size", log.batch_bytes, "The most in one write to the log", 4 * kKiB,
             16 * kMiB);
  serve.Number("--log-writes-in-flight", log.writes_in_flight, "Log writes under way at once", 1,
               64);
  serve.Choice("--log-force", log.force,
               {{"dsync", ForceMethod::kDsyncWrite}, {"flush", ForceMethod::kWriteAndFlush}},
               "A durable write, or a write and then a cache flush");
  log.max_pinned_bytes = 0;  // ShareOutMemory() chooses.
  serve
      .Size("--log-max-pinned", log.max_pinned_bytes,
            "The most log that is in use at once, however large the device", kMinLogBytes)
      .shown_default = "half of --memory-budget";
  serve.Size("--log-retain", log.retained_bytes,
             "Flushed log that is kept for followers to catch up from");
  serve.Time("--log-scrub-interval", log.scrub_interval,
             "Between reads of 1MiB in search of damage; 0 for none");
}

void DeclareStoreFlags(Command& serve, ServeOptions& options) {
  StoreOptions& store = options.node.store;
  serve.Size("--memory-budget", options.memory_budget_bytes,
             "The node's memory, apart from the page cache", 256 * kMiB);
  serve.Size("--memtable-size", store.memtable_bytes, "A range is flushed at this size", 1 * kMiB);
  serve.Size("--sstable-size", store.table_bytes,
             "The size at which compaction starts a new SSTable", 1 * kMiB, 1 * kGiB);
  serve.Size("--split-size", options.node.split_bytes,
             "A range with more in its SSTables is split; 0 for never");
  serve.Size("--disk-reserve", store.reserve_bytes,
             "With less free on the data disk, puts are refused");
  serve.Size("--ship-rate", store.ship_bytes_per_second,
             "Bytes a second of SSTables sent to replicas that catch up", 64 * kKiB);
  serve.Size("--scrub-rate", store.scrub_bytes_per_second,
             "Bytes a second read in search of damage; 0 for none");
}

void DeclareReplicationFlags(Command& serve, ServeOptions& options) {
  ReplicaOptions& replica = options.node.replica;
  serve.Choice("--durability", replica.durability,
               {{"disk", Durability::kDisk}, {"memory", Durability::kMemory}},
               "Where a write is, on a majority, when it is acknowledged");
  serve.Choice("--strong-reads", replica.strong_reads,
               {{"lease", StrongReads::kLease}, {"quorum", StrongReads::kQuorum}},
               "Trust the lease, or ask a majority for each read");
  serve.Time("--commit-period", replica.commit_period,
             "The longest before followers hear of a commit", kShortestPeriod);
  serve.Time("--heartbeat", replica.heartbeat, "Between heartbeats", kShortestPeriod);
  serve.Time("--lease", replica.lease, "A leader's lease; give every node the same",
             kShortestPeriod);
  serve.Time("--peer-timeout", replica.silence, "A peer that is silent this long is taken for lost",
             kShortestPeriod);
  serve.Time("--log-stall-timeout", replica.log_stall,
             "A leader whose log forces nothing this long resigns", kShortestPeriod);
  serve.Time("--go-home-after", replica.return_leadership_after,
             "A leader hands back to the range's preferred leader once that has kept up this long; "
             "0 for never");
  serve.Time("--move-timeout", replica.learner_timeout,
             "A move to a node that is silent this long is rolled back", kShortestPeriod);
  serve.Time("--zookeeper-timeout", options.zookeeper.session_timeout,
             "The session time-out to ask ZooKeeper for", std::chrono::milliseconds(100));
  serve.Time("--join-timeout", options.node.join_timeout, "How long a new node waits for ZooKeeper",
             kShortestPeriod);
}

Status Require(bool condition, std::string complaint) {
  return condition ? Status() : Fail(Code::kInvalid, std::move(complaint));
}

// Others cannot connect to "any address".
Status CheckReachable(const std::string& listen, const std::string& advertise, const char* flag) {
  SPIN_ASSIGN(const HostPort told, HostPort::Parse(advertise.empty() ? listen : advertise));
  return Require(
      told.host != "0.0.0.0" && told.host != "::" && (advertise.empty() || told.port != 0),
      fmt::format("others cannot connect to {}; give {} HOST:PORT with an address of "
                  "this machine that they can reach",
                  told.ToString(), flag));
}

Status CheckMembership(const ServeOptions& options) {
  const NodeOptions& node = options.node;
  if (options.standalone()) {
    SPIN_TRY(Require(node.name.empty(),
                     "--name needs --zookeeper; leave out both for a standalone node"));
    return {};
  }
  SPIN_TRY(Require(!node.name.empty(),
                   "--zookeeper needs --name, with one of the --members that 'spin-admin cluster "
                   "init' was given"));
  SPIN_TRY(CheckNodeName(node.name));
  SPIN_TRY(Require(node.listen != node.peer_listen || node.listen.ends_with(":0"),
                   "--listen and --peer-listen are the same; give each its own port"));
  SPIN_TRY(CheckReachable(node.listen, node.advertise, "--advertise"));
  return CheckReachable(node.peer_listen, node.peer_advertise, "--peer-advertise");
}

Status CheckTimes(const ReplicaOptions& replica) {
  const Duration least = 2 * replica.heartbeat;
  return Require(
      replica.lease >= least && replica.silence >= least,
      fmt::format(
          "--lease ({}) and --peer-timeout ({}) must each be at least twice --heartbeat ({})",
          FormatDuration(replica.lease), FormatDuration(replica.silence),
          FormatDuration(replica.heartbeat)));
}

// What is left is for commit queues, the log, the peers and the allocator's slack.
Status ShareOutMemory(ServeOptions& options) {
  StoreOptions& store = options.node.store;
  store.memory_bytes = options.memory_budget_bytes / 2;
  // Native and Redis clients can each fill this at once, and buffers are larger than what they
  // hold.
  options.node.clients.total_bytes = options.memory_budget_bytes / 12;
  // A restart holds the unflushed records in memory, and some leave nothing in a memtable.
  if (uint64_t& pinned = options.node.log.max_pinned_bytes; pinned == 0) {
    constexpr uint64_t kEnoughForAnyRecord = 128 * kMiB;
    pinned = std::max(options.memory_budget_bytes / 2, options.shards * kEnoughForAnyRecord);
  }
  return Require(
      store.memtable_bytes <= store.memory_bytes / 2,
      fmt::format("--memtable-size {} is over a quarter of --memory-budget {}; lower the one or "
                  "raise the other",
                  FormatSize(store.memtable_bytes), FormatSize(options.memory_budget_bytes)));
}

}  // namespace

void DeclareServeFlags(Command& serve, ServeOptions& options) {
  DeclareIdentityFlags(serve, options);
  DeclareMonitoringFlags(serve, options);
  DeclareSecurityFlags(serve, options.security);
  DeclareLogFlags(serve, options);
  DeclareStoreFlags(serve, options);
  DeclareReplicationFlags(serve, options);
}

Status CompleteServeOptions(Command& serve, ServeOptions& options) {
  for (const Argument& flag : serve.arguments()) {
    // As when a script's variable is not set. It must not pass for the flag's absence.
    const bool empty = (flag.name == "--zookeeper" && options.standalone()) ||
                       (flag.name == "--log-device" && options.log_device.empty()) ||
                       (flag.name == "--config" && options.config.empty());
    SPIN_TRY(
        Require(!flag.given || !empty, flag.name + " is empty; give it a value, or leave it out"));
  }
  if (!options.config.empty()) {
    SPIN_TRY(ApplyConfigFile(options.config, serve));
  }
  SPIN_TRY(Require(!options.node.data_dir.empty(),
                   "--data-dir is required: say where the node keeps its data"));

  SPIN_TRY(Require(options.log_device.empty() || (options.log_format.size_bytes == 0 &&
                                                  options.log_format.segment_bytes == 0),
                   "--log-size and --log-segment-size do not apply to --log-device; a device gets "
                   "its geometry from 'spin-admin log format'"));
  SPIN_TRY(CheckMembership(options));
  SPIN_TRY(CompleteSecurityOptions(options));
  SPIN_TRY(CheckLogOptions(options.node.log));
  SPIN_TRY(CheckTimes(options.node.replica));
  return ShareOutMemory(options);
}

}  // namespace spinnaker
