#pragma once

#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>

#include "engine/base/lifetime.h"
#include "net/client/call.h"
#include "net/client/node_link.h"
#include "net/client/range_map.h"
#include "net/client/session.h"

namespace spinnaker {

// A call is in flight on one link, or parked. Parked calls are not retried one by one: their range
// probes all its replicas with an empty strong read, and sends its calls, in order, to the one that
// answers. So an outage costs the nodes a few probes, however deep the pipeline is.
class RoutingSession final : public Session, private NodeLink::Observer {
 public:
  RoutingSession(Loop& loop, Network& network, SessionOptions options);

  void Get(const GetRequest& request, Callback done) override;
  void Scan(const ScanRequest& request, Callback done) override;
  void Write(const WriteRequest& request, Callback done) override;
  void FetchRoutes(RoutesCallback done) override;
  void Admin(const std::string& address, const AdminRequest& request, Callback done) override;
  void SetTimeout(Duration timeout) override { options_.timeout = timeout; }
  [[nodiscard]] const SessionCounters& counters() const override { return counters_; }

 private:
  // A call's beginning and end: session.cc.
  template <typename KeyedRequest>
  void Submit(Call::Kind kind, RequestKind wire_kind, const KeyedRequest& request, Callback done);
  Call& Begin(Call::Kind kind, Callback done);
  bool Admit(Call& call, Status checked);
  void Send(Call& call, NodeLink& link, Instant now);
  void Finish(Call& call, const Status& status, const Reply& reply = {});
  void GiveUp(Call& call, Code code, std::string why, const Reply& reply = {});
  void ExpireAt(Instant deadline);
  void Expire();
  [[nodiscard]] std::string Obstacle(const Call& call);
  void Tick();

  // Calls that belong to no range: session.cc.
  NodeLink& LinkTo(const std::string& address);
  void AdvanceUnranged();
  [[nodiscard]] std::set<std::string> RouteSources() const;
  NodeLink* PickForRoutes();
  void RefreshRoutes(Instant now, Duration spacing);
  void OnRoutes(Call& call, NodeLink& link, const Reply& reply);

  // Finding a replica, and retrying: session_retries.cc.
  static void Park(Call& call);
  bool TrySend(Call& call, Instant now);
  void Wake(RangeCalls& range, Duration delay);
  void Advance(RangeCalls& range);
  void LeaveSilentReplicas(RangeCalls& range);
  void Probe(RangeCalls& range, Instant now);
  void EndProbe(Call& probe);
  void OnProbeReply(Call& probe, NodeLink& link, const Reply& reply);
  void OnRangeReply(Call& call, NodeLink& link, const Reply& reply);
  void Deliver(Call& call, NodeLink& link, const Reply& reply);
  void Retry(Call& call, NodeLink& link, const Reply& reply);
  void Recall(Call& call);
  void Depose(const NodeLink& link);
  void GiveUpIfShutOut(const std::string& denial);

  Status CheckCluster(Uuid cluster) override;
  void OnUsable(NodeLink& link) override;
  void OnSilent(NodeLink& link) override;
  void OnDown(NodeLink& link) override;
  void OnReply(NodeLink& link, uint64_t tag, const Reply& reply) override;

  Loop* loop_;
  Network* network_;
  SessionOptions options_;
  Uuid id_;
  std::optional<Uuid> cluster_;  // That of the first node to say hello.
  SessionCounters counters_;

  std::map<std::string, NodeLink> links_;  // By address.
  CallPool calls_;
  RowChains rows_;
  RangeMap ranges_;

  CallQueue unranged_;
  Timer unranged_alarm_;
  std::string last_asked_;  // For routes.
  std::string routes_refusal_;
  bool refreshing_ = false;
  Instant refreshed_at_;
  Instant last_search_at_;  // The latest time for which a search for a leader has been planned.

  Timer ticker_;
  Timer expiry_;
  Instant expiry_at_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
