#include "tools/node/admin/stats.h"

#include <fmt/core.h>

#include <algorithm>
#include <map>
#include <utility>

#include "tools/node/control/shards.h"

namespace spinnaker {
namespace {

bool IsCaughtUp(const Replica& replica) {
  const auto* follower = std::get_if<Follower>(&replica.role());
  if (follower == nullptr) {
    return replica.Serving();
  }
  return follower->beat != 0 && !follower->leader_gone && !replica.installing() &&
         std::max(follower->matched, replica.committed().sequence) >= follower->sound_at;
}

ShardStats MeasureShard(const Shard& shard) {
  ShardStats stats{.requests = shard.clients().requests(),
                   .connections = shard.clients().connections(),
                   .client_bytes = shard.clients().held_bytes(),
                   .totals = shard.totals(),
                   .log = shard.log().usage(),
                   .batches = shard.log().stats(),
                   .slow_log_waits = shard.log_watch().slow_waits(),
                   .slow_data_waits = shard.data_watch().slow_waits()};
  if (const Peers* peers = shard.peers()) {
    stats.messages_sent = peers->messages_sent();
    stats.traffic = peers->traffic();
    for (const Peers::LinkStatus& link : peers->Links()) {
      stats.links.push_back({shard.view().NameOf(link.node), link});
    }
  }
  for (const auto& [id, range] : shard.ranges()) {
    stats.replicas.push_back(MeasureReplica(shard.view(), *range));
  }
  return stats;
}

const char* WhyNotReady(const ReplicaStats* replica) {
  if (replica == nullptr) {
    return "has no replica here yet";
  }
  if (replica->damaged) {
    return "is damaged";
  }
  if (!replica->has_leader) {
    return "has no leader";
  }
  return replica->sound && replica->caught_up ? nullptr : "is catching up";
}

}  // namespace

ReplicaStats MeasureReplica(const ClusterView& view, Range& range) {
  const Replica& replica = range.replica();
  const Sequence last = replica.last().sequence;
  // An empty replica of a range that was born with data may vote, but is no copy to rely on.
  const bool empty = last == 0 && replica.descriptor().generation > 0;
  ReplicaStats stats{.range = range.id(),
                     .epoch = replica.promised(),
                     .leads = replica.leads(),
                     .has_leader = replica.leader() != kNoNode,
                     .caught_up = IsCaughtUp(replica),
                     .sound = replica.durably_sound() && !empty,
                     .damaged = range.store().damaged(),
                     .low_on_space = range.store().low_on_space(),
                     .uncommitted_records = last - replica.committed().sequence,
                     .shipments_installed = range.shipping().installed_count(),
                     .store = range.store().usage()};
  if (const auto* leader = std::get_if<Leader>(&replica.role())) {
    for (const FollowerProgress& follower : leader->followers) {
      stats.followers.push_back({view.NameOf(follower.node), last - std::min(last, follower.forced),
                                 follower.fit_since.has_value()});
    }
  }
  return stats;
}

void MeasureShards(Shards& shards, NodeStats node, std::function<void(NodeStats)> done) {
  node.shards.resize(shards.size());
  const auto shared = std::make_shared<NodeStats>(std::move(node));
  shards.Gather(
      [shared](Shard& shard, const Shards::Done& measured) {
        shared->shards[shard.context().index] = MeasureShard(shard);
        measured({});
      },
      [shared, done = std::move(done)](const Status& /*cannot_fail*/) {
        done(std::move(*shared));
      });
}

std::vector<std::string> ReasonsNotReady(const NodeStats& node) {
  if (node.stopping) {
    return {"the node is stopping"};
  }
  if (!node.view->registered) {
    return {"the node has not joined the cluster; check ZooKeeper"};
  }
  std::map<RangeId, const ReplicaStats*> held;
  for (const ShardStats& shard : node.shards) {
    for (const ReplicaStats& replica : shard.replicas) {
      held[replica.range] = &replica;
    }
  }
  std::vector<std::string> reasons;
  for (const RangeRoute& route : node.view->routes.ranges) {
    // A replica that is moving in or out is nobody's concern yet, or any more.
    const bool stays = std::ranges::count(route.cohort, node.view->self) > 0 &&
                       std::ranges::count(route.goal(), node.view->self) > 0;
    if (const char* why = stays ? WhyNotReady(held[route.id]) : nullptr) {
      reasons.push_back(fmt::format("range {} {}", Raw(route.id), why));
    }
  }
  return reasons;
}

}  // namespace spinnaker
