#include "tools/server/metrics.h"

#include <sys/resource.h>

#include <array>
#include <chrono>
#include <map>

#include "tools/server/allocator.h"

namespace spinnaker {
namespace {

using Series = Exposition::Series;

constexpr Exposition::Scale kSecondsScale{3, 24, 1e6};  // From 8 µs to 17 s.
constexpr Exposition::Scale kRecordsScale{0, 14};
constexpr Exposition::Scale kBytesScale{9, 24};

const auto kStartedAt = std::chrono::system_clock::now();

// Histograms and counters are summed over the shards, so that a page does not grow with the cores.
template <typename Pick>
auto Total(const NodeStats& node, Pick pick) {
  decltype(pick(node.shards.front())) total{};
  for (const ShardStats& shard : node.shards) {
    total += pick(shard);
  }
  return total;
}

#define SPIN_TOTAL(field) Total(node, [&](const ShardStats& shard) { return shard.field; })

void ExposeClients(const NodeStats& node, const Series& all) {
  constexpr std::array kKinds{"get", "scan", "write", "routes", "admin"};
  static_assert(kKinds.size() == std::variant_size_v<Request>);
  constexpr std::array kOutcomes{"ok",          "conflict",    "invalid", "not_leader",
                                 "wrong_range", "retry",       "refused", "in_doubt",
                                 "forgotten",   "not_integer", "overflow"};
  for (size_t i = 0; i < kKinds.size(); ++i) {
    all.With("kind", kKinds[i])
        .Buckets("spinnaker_request_duration_seconds", SPIN_TOTAL(requests.times[i]), kSecondsScale,
                 "From reading a request to sending its reply.");
  }
  for (size_t i = 0; i < kOutcomes.size(); ++i) {
    all.With("outcome", kOutcomes[i])
        .Counter("spinnaker_replies_total", SPIN_TOTAL(requests.outcomes[i]),
                 "Replies to clients.");
  }
  all.Gauge("spinnaker_client_connections", SPIN_TOTAL(connections), "Open client connections.");
  all.Gauge("spinnaker_client_buffer_bytes", SPIN_TOTAL(client_bytes),
            "Memory held for requests and unread replies.");
}

void ExposeLog(const NodeStats& node, const Series& all) {
  all.Buckets("spinnaker_log_force_duration_seconds", SPIN_TOTAL(batches.force_time), kSecondsScale,
              "From submitting a batch to the log device until it is durable.");
  all.Buckets("spinnaker_log_batch_records", SPIN_TOTAL(batches.records), kRecordsScale,
              "Records in one group commit.");
  all.Buckets("spinnaker_log_batch_bytes", SPIN_TOTAL(batches.bytes), kBytesScale,
              "Bytes in one group commit, with padding.");
  const auto slow = [&](const char* disk, uint64_t waits) {
    all.With("disk", disk)
        .Counter("spinnaker_slow_disk_waits_total", waits,
                 "Waits for a disk that outlasted --slow-disk-warning.");
  };
  slow("log", SPIN_TOTAL(slow_log_waits));
  slow("data", SPIN_TOTAL(slow_data_waits));
  for (size_t i = 0; i < node.shards.size(); ++i) {
    const Series shard = all.With("shard", std::to_string(i));
    shard.Gauge("spinnaker_log_used_bytes", node.shards[i].log.pinned_bytes,
                "Log that cannot be reused until ranges flush.");
    shard.Gauge("spinnaker_log_full_bytes", node.shards[i].log.full_bytes,
                "With more of the log used, writes wait.");
    shard.Gauge("spinnaker_log_capacity_bytes", node.shards[i].log.capacity_bytes,
                "Log that the shard may use.");
  }
}

void ExposeConsensus(const NodeStats& node, const Series& all) {
  all.Buckets("spinnaker_commit_duration_seconds", SPIN_TOTAL(totals.commit_time), kSecondsScale,
              "From proposing a write until a majority has it, on its leader.");
  all.Counter("spinnaker_elections_total", SPIN_TOTAL(totals.campaigns),
              "Election rounds in which a replica of this node campaigned.");
  all.Counter("spinnaker_elections_won_total", SPIN_TOTAL(totals.elections_won),
              "Those that it won.");
  all.Counter("spinnaker_role_changes_total", SPIN_TOTAL(totals.role_changes),
              "Changes of a replica's role or leader.");
  all.Gauge("spinnaker_zookeeper_connected", node.view->coordinator_up,
            "1 if elections can be held: the node is registered in ZooKeeper, or is standalone.");
  all.Gauge("spinnaker_format_version", Raw(node.view->format),
            "The active format version, as this node's data directory has it.");
  all.Gauge("spinnaker_newest_format_version", Raw(kNewestFormat),
            "The newest format version that this node's release knows.");
}

void ExposeTransport(const NodeStats& node, const Series& all) {
  all.Counter("spinnaker_peer_sent_messages_total", SPIN_TOTAL(messages_sent),
              "Messages to other nodes.");
  all.Counter("spinnaker_peer_sent_bytes_total", SPIN_TOTAL(traffic.sent_bytes),
              "Bytes of messages to other nodes.");
  all.Counter("spinnaker_peer_received_messages_total", SPIN_TOTAL(traffic.received_messages),
              "Messages from other nodes.");
  all.Counter("spinnaker_peer_received_bytes_total", SPIN_TOTAL(traffic.received_bytes),
              "Bytes of messages from other nodes.");
  all.Counter("spinnaker_peer_links_lost_total", SPIN_TOTAL(traffic.links_lost),
              "Connections to other nodes that broke.");
  std::map<std::string, Peers::LinkStatus> links;
  for (const ShardStats& shard : node.shards) {
    for (const auto& [peer, status] : shard.links) {
      if (const auto [link, fresh] = links.emplace(peer, status); !fresh) {
        link->second.up &= status.up;
        link->second.unsent_bytes += status.unsent_bytes;
      }
    }
  }
  for (const auto& [name, link] : links) {
    const Series peer = all.With("peer", name);
    peer.Gauge("spinnaker_peer_up", link.up, "1 if every connection to the peer is up.");
    peer.Gauge("spinnaker_peer_rdma", link.up && link.transport == "rdma",
               "1 if the link is over RDMA.");
    peer.Gauge("spinnaker_peer_unsent_bytes", link.unsent_bytes, "Queued for the peer.");
  }
}

#undef SPIN_TOTAL

void ExposeReplica(const ReplicaStats& replica, const Series& range) {
  range.Gauge("spinnaker_range_leader", replica.leads, "1 if this node leads the range.");
  range.Gauge("spinnaker_range_has_leader", replica.has_leader,
              "1 if the replica knows of a leader.");
  range.Gauge("spinnaker_range_epoch", Raw(replica.epoch),
              "The highest epoch that the replica has promised.");
  range.Gauge("spinnaker_range_sound", replica.sound,
              "0 while the replica may have forgotten writes, and does not vote.");
  range.Gauge("spinnaker_range_damaged", replica.damaged,
              "1 while the replica waits for a repair.");
  range.Gauge("spinnaker_range_low_on_space", replica.low_on_space,
              "1 while the data disk has less free than --disk-reserve.");
  range.Gauge("spinnaker_range_uncommitted_records", replica.uncommitted_records,
              "Records in the commit queue.");
  range.Counter("spinnaker_shipments_installed_total", replica.shipments_installed,
                "Catch-ups from another node's SSTables.");
  for (const FollowerStats& follower : replica.followers) {
    range.With("follower", follower.node)
        .Gauge("spinnaker_follower_lag_records", follower.lag_records,
               "Records that the leader has, and has not heard the follower force.");
  }
}

void ExposeStore(const Store::Usage& store, const Series& range) {
  range.Gauge("spinnaker_memtable_bytes", store.memtable_bytes, "Bytes in memtables.");
  range.Gauge("spinnaker_sstables", store.tables, "SSTable files.");
  range.Gauge("spinnaker_sstable_bytes", store.table_bytes, "Bytes in SSTables.");
  range.Gauge("spinnaker_sstable_runs", store.runs, "The most SSTables that a read may ask.");
  range.Gauge("spinnaker_compaction_debt_bytes", store.debt_bytes,
              "Left to read by the compactions that are under way or due.");
  range.Counter("spinnaker_flushes_total", store.flushes, "Memtables written to SSTables.");
  range.Counter("spinnaker_flushed_bytes_total", store.flushed_bytes, "Written by flushes.");
  range.Counter("spinnaker_compactions_total", store.compactions, "Finished compactions.");
  range.Counter("spinnaker_compacted_bytes_total", store.compacted_bytes,
                "Written by compactions.");
}

double InSeconds(const timeval& time) {
  return static_cast<double>(time.tv_sec) + static_cast<double>(time.tv_usec) / 1e6;
}

}  // namespace

void ExposeProcess(Exposition& page) {
  const Series all = page.Unlabelled();
  all.With("version", SPIN_VERSION).Gauge("spinnaker_build_info", 1, "The node's version.");
  all.Gauge("process_start_time_seconds",
            std::chrono::duration<double>(kStartedAt.time_since_epoch()).count(),
            "When the process started, in Unix time.");
  rusage usage{};
  getrusage(RUSAGE_SELF, &usage);
  all.Counter("process_cpu_seconds_total", InSeconds(usage.ru_utime) + InSeconds(usage.ru_stime),
              "Processor time, in user and kernel mode.");
  all.Gauge("spinnaker_anonymous_memory_bytes", AnonymousBytes(),
            "Resident memory that counts against --memory-budget.");
  for (const auto& [kind, bytes] : AllocatorStats()) {
    all.With("kind", kind).Gauge("spinnaker_jemalloc_bytes", bytes, "jemalloc's own statistics.");
  }
}

void ExposeNode(const NodeStats& node, Exposition& page) {
  const Series all = page.Unlabelled();
  ExposeClients(node, all);
  ExposeLog(node, all);
  ExposeConsensus(node, all);
  ExposeTransport(node, all);
  for (const ShardStats& shard : node.shards) {
    for (const ReplicaStats& replica : shard.replicas) {
      const Series range = all.With("range", std::to_string(Raw(replica.range)));
      ExposeReplica(replica, range);
      ExposeStore(replica.store, range);
    }
  }
}

}  // namespace spinnaker
