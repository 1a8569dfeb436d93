#include "net/client/range_map.h"

#include <algorithm>
#include <utility>

namespace spinnaker {

void RangeCalls::Adopt(Call& call) {
  call.range = this;
  if (call.kind == Call::Kind::kWrite) {
    writes.Append(call);
  } else {
    (call.kind == Call::Kind::kStrongRead ? strong_reads : timeline_reads).Append(call);
  }
}

NodeLink* RangeCalls::LinkOf(NodeId node) const {
  const auto found = std::ranges::find(replicas, node, &Replica::node);
  return found == replicas.end() ? nullptr : found->link;
}

NodeLink* RangeCalls::PickForTimeline(const Call& read, Instant now) {
  const bool wants_freshest =
      read.attempts == 0 ? now < others_lag_until : read.attempts == 1 && read.target != freshest;
  if (wants_freshest && freshest != nullptr && freshest->usable()) {
    return freshest;
  }
  // A retry goes round the cohort, so that it reaches every replica.
  const auto tried = std::ranges::find(replicas, read.target, &Replica::link);
  const size_t last = tried == replicas.end() ? turn : tried - replicas.begin();
  for (size_t step = 1; step <= replicas.size(); ++step) {
    const size_t index = (last + step) % replicas.size();
    if (NodeLink* link = replicas[index].link; link->usable()) {
      turn = read.attempts == 0 ? index : turn;
      return link;
    }
    replicas[index].link->Connect();
  }
  return nullptr;
}

Duration RangeCalls::Troubled(Instant now) {
  if (!troubled_since) {
    troubled_since = now;
    refusal.clear();
  }
  return now - *troubled_since;
}

RangeMap::RangeMap(Loop& loop) : loop_(&loop) {
  ranges_.push_back(std::make_unique<RangeCalls>(loop));
}

bool RangeMap::Install(RoutingTable routes, CallPool& calls, const LinkTo& link_to) {
  for (NodeRoute& node : routes.nodes) {
    if (const NodeRoute* old = routes_.FindNode(node.id); old != nullptr && node.address.empty()) {
      node.address = old->address;
      node.shard_addresses = old->shard_addresses;
    }
  }
  const auto same_range = [](const RangeRoute& a, const RangeRoute& b) {
    return a.id == b.id && a.span == b.span && a.cohort == b.cohort;
  };
  if (routes.version < routes_.version) {
    return false;
  }
  if (routes.nodes == routes_.nodes &&
      std::ranges::equal(routes.ranges, routes_.ranges, same_range)) {
    routes_.version = routes.version;
    return false;
  }

  std::vector<std::unique_ptr<RangeCalls>> ranges;
  ranges.reserve(routes.ranges.size());
  for (const RangeRoute& route : routes.ranges) {
    ranges.push_back(MakeRange(routes, route, link_to));
  }
  ranges_.swap(ranges);
  routes_ = std::move(routes);
  for (Call* call : calls.Select([](const Call& any) { return any.range != nullptr; })) {
    if (call->kind == Call::Kind::kProbe) {
      calls.Release(*call);
    } else {
      Find(call->key).Adopt(*call);
    }
  }
  return true;
}

std::unique_ptr<RangeCalls> RangeMap::MakeRange(const RoutingTable& routes, const RangeRoute& route,
                                                const LinkTo& link_to) const {
  auto range = std::make_unique<RangeCalls>(*loop_);
  range->id = route.id;
  range->span = route.span;
  for (const NodeId node : route.cohort) {
    if (const std::string& address = routes.FindNode(node)->AddressOf(route.id); !address.empty()) {
      range->replicas.push_back({node, &link_to(address)});
    }
  }
  range->leader = range->LinkOf(route.leader);
  range->turn = loop_->Random() % route.cohort.size();

  // A replica that has not applied the split at its end would answer a scan for the child's keys
  // too.
  if (!route.span.to.empty()) {
    range->seen = routes.ranges[routes.IndexOf(route.span.to)].born;
  }
  for (size_t i = known() ? routes_.IndexOf(route.span.from) : 0; i < ranges_.size(); ++i) {
    if (!route.span.to.empty() && ranges_[i]->span.from >= route.span.to) {
      break;
    }
    const RangeCalls& old = *ranges_[i];
    // A range that was split off shares its parent's sequences up to its birth, and none after.
    range->seen =
        std::max(range->seen, old.id == route.id ? old.seen : std::min(old.seen, route.born));
    if (old.id == route.id &&
        std::ranges::count(range->replicas, old.leader, &RangeCalls::Replica::link) > 0) {
      range->leader = old.leader;
    }
  }
  return range;
}

}  // namespace spinnaker
