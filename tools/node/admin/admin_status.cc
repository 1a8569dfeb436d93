#include <algorithm>
#include <array>
#include <map>
#include <memory>
#include <vector>

#include "tools/common/json_writer.h"
#include "tools/node/admin/admin.h"
#include "tools/node/admin/stats.h"

namespace spinnaker {
namespace {

struct ShardStatus {
  Log::Usage log;
  std::vector<Peers::LinkStatus> links;
  uint64_t messages_sent = 0;
  bool slow_log = false;
  bool slow_data = false;
  std::map<RangeId, std::string> ranges;  // As JSON.
};

std::string RangeStatus(const Shard& shard, Range& range) {
  constexpr std::array kRoles{"follower", "candidate", "leader"};
  const Replica& replica = range.replica();
  const Store& store = range.store();
  const ReplicaStats stats = MeasureReplica(shard.view(), range);
  const Store::Usage& usage = stats.store;
  JsonWriter json;
  json.Object().Field("id", range.id()).Field("shard", shard.context().index);
  json.Field("role", kRoles.at(replica.role().index())).Key("leader");
  if (replica.leader() == kNoNode) {
    json.Value(nullptr);
  } else {
    json.Value(shard.view().NameOf(replica.leader()));
  }
  json.Field("serving", replica.Serving()).Field("epoch", replica.promised());
  json.Field("committed", replica.committed()).Field("last", replica.last());
  json.Field("flushed", store.flushed()).Field("sound", stats.sound);
  json.Field("caught_up", stats.caught_up).Key("followers").Array();
  for (const FollowerStats& follower : stats.followers) {
    json.Object().Field("node", follower.node).Field("lag_records", follower.lag_records);
    json.Field("keeps_up", follower.keeps_up).End();
  }
  json.End();
  json.Field("missed_split", range.state().MissedSplit());
  json.Field("generation", replica.descriptor().generation).Key("cohort").Array();
  for (const NodeId node : replica.latest_descriptor().cohort) {
    json.Value(shard.view().NameOf(node));
  }
  json.End().Field("damaged", store.damaged()).Field("low_on_space", store.low_on_space());
  json.Field("tables", usage.tables).Field("table_bytes", usage.table_bytes);
  json.Field("memtable_bytes", usage.memtable_bytes).Field("flushed_bytes", usage.flushed_bytes);
  json.Field("compacted_bytes", usage.compacted_bytes);
  json.Field("flushes", usage.flushes).Field("compactions", usage.compactions);
  return json.Field("shipments_installed", range.shipping().installed_count()).End().Take();
}

ShardStatus StatusOf(const Shard& shard) {
  ShardStatus status{.log = shard.log().usage(),
                     .slow_log = shard.log_watch().slow_of_late(),
                     .slow_data = shard.data_watch().slow_of_late()};
  if (const Peers* peers = shard.peers()) {
    status.links = peers->Links();
    status.messages_sent = peers->messages_sent();
  }
  for (const auto& [id, range] : shard.ranges()) {
    status.ranges[id] = RangeStatus(shard, *range);
  }
  return status;
}

void WriteShards(const ClusterView& view, std::vector<ShardStatus>& shards, JsonWriter& json) {
  Log::Usage log;
  uint64_t messages_sent = 0;
  std::map<NodeId, Peers::LinkStatus> links;
  std::map<RangeId, std::string> ranges;
  for (ShardStatus& shard : shards) {
    log.capacity_bytes += shard.log.capacity_bytes;
    log.pinned_bytes += shard.log.pinned_bytes;
    log.forces += shard.log.forces;
    log.written_bytes += shard.log.written_bytes;
    messages_sent += shard.messages_sent;
    for (const Peers::LinkStatus& link : shard.links) {
      links.emplace(link.node, link).first->second.up &= link.up;
    }
    ranges.merge(shard.ranges);
  }
  json.Field("shards", shards.size()).Key("log").Object();
  json.Field("capacity_bytes", log.capacity_bytes).Field("pinned_bytes", log.pinned_bytes);
  json.Field("forces", log.forces).Field("written_bytes", log.written_bytes).End();
  json.Field("slow_log", std::ranges::any_of(shards, &ShardStatus::slow_log));
  json.Field("slow_data", std::ranges::any_of(shards, &ShardStatus::slow_data));
  json.Field("messages_sent", messages_sent).Key("links").Array();
  for (const auto& [node, link] : links) {
    json.Object().Field("node", view.NameOf(node)).Field("up", link.up).Key("transport");
    (link.up ? json.Value(link.transport) : json.Value(nullptr)).End();
  }
  json.End().Key("ranges").Array();
  for (const auto& [id, range] : ranges) {
    json.Verbatim(range);
  }
  json.End();
}

}  // namespace

void ReportStatus(const AdminScope& node, const AdminReply& reply) {
  constexpr std::array kStates{"unreachable", "empty", "foreign", "unreachable", "connected"};
  const ClusterView& view = *node.view;
  JsonWriter json;
  json.Object()
      .Field("name", view.NameOf(view.self))
      .Field("cluster", ToString(view.routes.cluster));
  json.Field("incarnation", view.incarnation).Field("map_version", view.routes.version);
  json.Field("durability",
             node.options.replica.durability == Durability::kDisk ? "disk" : "memory");
  json.Field("zookeeper",
             node.membership == nullptr ? "none" : kStates.at(Raw(node.membership->state())));
  json.Field("joined", view.registered);
  json.Field("format_version", view.format).Field("newest_format_version", kNewestFormat);
  json.Field("upgrading", view.routes.format_state().usable < view.routes.format);

  const auto shards = std::make_shared<std::vector<ShardStatus>>(node.shards.size());
  node.shards.Gather(
      [shards](Shard& shard, const Shards::Done& done) {
        (*shards)[shard.context().index] = StatusOf(shard);
        done({});
      },
      [shards, json, reply, view = node.view](const Status& /*cannot_fail*/) mutable {
        WriteShards(*view, *shards, json);
        reply(json.End().Take());
      });
}

}  // namespace spinnaker
