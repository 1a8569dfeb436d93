#pragma once

#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "net/client/call.h"
#include "net/client/node_link.h"

namespace spinnaker {

// What a session knows of one range, and its unresolved calls to it.
struct RangeCalls {
  struct Replica {
    NodeId node{};
    NodeLink* link = nullptr;
    bool probed = false;  // A probe is in flight.
  };

  explicit RangeCalls(Loop& loop) : alarm(loop) {}

  void Adopt(Call& call);
  [[nodiscard]] bool wants_leader() const { return !writes.empty() || !strong_reads.empty(); }
  [[nodiscard]] size_t parked() const {
    return writes.parked + strong_reads.parked + timeline_reads.parked;
  }
  [[nodiscard]] NodeLink* LinkOf(NodeId node) const;

  // Where a timeline read goes next; null if no replica is usable.
  [[nodiscard]] NodeLink* PickForTimeline(const Call& read, Instant now);

  // Notes that calls are held up, and gives how long they have been.
  Duration Troubled(Instant now);

  RangeId id{};
  KeySpan span;
  std::vector<Replica> replicas;  // Those whose address is known.
  NodeLink* leader = nullptr;     // Null while one is being looked for.

  Sequence seen = 0;             // The newest state that the caller has been shown (rule 12).
  NodeLink* freshest = nullptr;  // Who showed it.
  Instant others_lag_until;      // Until then, timeline reads go to `freshest`.
  size_t turn = 0;

  CallQueue writes;
  CallQueue strong_reads;
  CallQueue timeline_reads;

  std::optional<Instant> troubled_since;
  std::string refusal;  // The last that a node gave during this trouble.
  Timer alarm;
  Instant alarm_at;
};

// The ranges, in key order. Until the routes are known, one range without replicas covers all keys.
class RangeMap {
 public:
  using LinkTo = std::function<NodeLink&(const std::string& address)>;

  explicit RangeMap(Loop& loop);

  [[nodiscard]] RangeCalls& Find(std::string_view key) const {
    return *ranges_[known() ? routes_.IndexOf(key) : 0];
  }
  [[nodiscard]] const std::vector<std::unique_ptr<RangeCalls>>& all() const { return ranges_; }
  [[nodiscard]] const RoutingTable& routes() const { return routes_; }
  [[nodiscard]] bool known() const { return !routes_.ranges.empty(); }

  // Takes `routes` unless they are older. If a span, a cohort or an address has changed, it makes
  // every range anew, moves the calls over, releases the probes, and returns true.
  bool Install(RoutingTable routes, CallPool& calls, const LinkTo& link_to);

 private:
  [[nodiscard]] std::unique_ptr<RangeCalls> MakeRange(const RoutingTable& routes,
                                                      const RangeRoute& route,
                                                      const LinkTo& link_to) const;

  Loop* loop_;
  RoutingTable routes_;
  std::vector<std::unique_ptr<RangeCalls>> ranges_;
};

}  // namespace spinnaker
