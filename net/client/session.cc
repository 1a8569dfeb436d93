#include "net/client/session.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "engine/base/bounds.h"
#include "engine/base/text.h"
#include "net/client/routing_session.h"
#include "net/protocol/request_limits.h"

namespace spinnaker {
namespace {

constexpr Duration kSessionTick = std::chrono::milliseconds(25);

Result<RoutingTable> ParseRoutes(std::string_view encoded) {
  Decoder in(encoded);
  RoutingTable routes = RoutingTable::DecodeFrom(in);
  if (!in.ok()) {
    return Fail(Code::kCorrupt, "its routes are malformed");
  }
  return routes;
}

Call::Kind KindOfRead(Consistency consistency) {
  return consistency.timeline ? Call::Kind::kTimelineRead : Call::Kind::kStrongRead;
}

}  // namespace

std::unique_ptr<Session> Session::Create(Loop& loop, Network& network, SessionOptions options) {
  return std::make_unique<RoutingSession>(loop, network, std::move(options));
}

RoutingSession::RoutingSession(Loop& loop, Network& network, SessionOptions options)
    : loop_(&loop),
      network_(&network),
      options_(std::move(options)),
      id_{options_.restorer ? kRestorerMark : loop.Random(), loop.Random()},
      ranges_(loop),
      unranged_alarm_(loop),
      ticker_(loop),
      expiry_(loop) {}

template <typename KeyedRequest>
void RoutingSession::Submit(Call::Kind kind, RequestKind wire_kind, const KeyedRequest& request,
                            Callback done) {
  ++counters_.calls;
  Call& call = Begin(kind, std::move(done));
  call.wire_kind = wire_kind;
  Status checked = CheckLimits(request);
  if (checked) {
    EncodeTail(request, call.tail);
  }
  if (!Admit(call, std::move(checked))) {
    return;
  }
  call.key = Decoder(call.tail).Bytes();
  RangeCalls& range = ranges_.Find(call.key);
  range.Adopt(call);
  if (kind == Call::Kind::kWrite) {
    rows_.Add(call);
  }
  // A write does not overtake those that are parked.
  const bool in_turn = kind != Call::Kind::kWrite || range.writes.parked == 1;
  if (!(in_turn && TrySend(call, call.started)) && !range.alarm.running()) {
    Wake(range, {});
  }
}

void RoutingSession::Get(const GetRequest& request, Callback done) {
  Submit(KindOfRead(request.consistency), KindOf(request), request, std::move(done));
}

void RoutingSession::Scan(const ScanRequest& request, Callback done) {
  Submit(KindOfRead(request.consistency), RequestKind::kScan, request, std::move(done));
}

void RoutingSession::Write(const WriteRequest& request, Callback done) {
  Submit(Call::Kind::kWrite, RequestKind::kWrite, request, std::move(done));
}

void RoutingSession::FetchRoutes(RoutesCallback done) {
  Call& call = Begin(Call::Kind::kRoutes,
                     [done = std::move(done)](const Status& status, const Reply& reply) {
                       done(status.and_then([&] { return ParseRoutes(reply.text); }));
                     });
  EncodeRequest(RoutesRequest{}, call.tail);
  unranged_.Append(call);
  AdvanceUnranged();
}

void RoutingSession::Admin(const std::string& address, const AdminRequest& request, Callback done) {
  ++counters_.calls;
  Call& call = Begin(Call::Kind::kAdmin, std::move(done));
  EncodeRequest(request, call.tail);
  if (Admit(call, {})) {
    call.target = &LinkTo(address);
    unranged_.Append(call);
    AdvanceUnranged();
  }
}

Call& RoutingSession::Begin(Call::Kind kind, Callback done) {
  const Duration longest = kind == Call::Kind::kWrite ? kMaxRetryAge : std::chrono::hours(24 * 365);
  Call& call = calls_.Take();
  call.kind = kind;
  call.done = std::move(done);
  call.started = loop_->Now();
  call.deadline = call.started + std::min(options_.timeout, longest);
  ExpireAt(call.deadline);
  if (!ticker_.running()) {
    ticker_.Start(kSessionTick, [this] { Tick(); });
  }
  return call;
}

bool RoutingSession::Admit(Call& call, Status checked) {
  if (const size_t bytes = call.tail.size() + kMaxRequestHeadBytes; bytes > kMaxRequestBytes) {
    checked = Fail(PastLimit("the request", bytes, kMaxRequestBytes));
  }
  if (checked) [[likely]] {
    return true;
  }
  loop_->Defer(lifetime_.Bind(
      [done = std::move(call.done), refusal = std::move(checked)] { done(refusal, Reply{}); }));
  calls_.Release(call);
  return false;
}

void RoutingSession::Send(Call& call, NodeLink& link, Instant now) {
  CallPool::Retag(call);
  counters_.retries += call.attempts++ > 0 ? 1 : 0;
  call.link = call.target = &link;
  if (call.queue != nullptr) {
    --call.queue->parked;
  }
  link.Send(call.tag, [&](std::string& out) {
    using std::chrono::milliseconds;
    if (call.kind == Call::Kind::kWrite) {
      const milliseconds age = std::chrono::floor<milliseconds>(now - call.started);
      EncodeWriteHead(call.range->id, {id_, call.number, call.range->writes.first->number},
                      call.previous_in_row == nullptr ? 0 : call.previous_in_row->number,
                      call.doubted ? age + milliseconds(1) : milliseconds(0), out);
    } else if (call.range != nullptr) {
      const bool timeline = call.kind == Call::Kind::kTimelineRead;
      call.seen = timeline ? call.range->seen : 0;
      EncodeReadHead(call.wire_kind, {timeline, call.seen, call.range->id}, out);
    }
    out.append(call.tail);
  });
}

void RoutingSession::Finish(Call& call, const Status& status, const Reply& reply) {
  const Callback done = std::move(call.done);
  RangeCalls* range = call.range;
  if (call.kind == Call::Kind::kWrite) {
    rows_.Remove(call);
  }
  calls_.Release(call);
  if (range != nullptr && !range->wants_leader() && range->timeline_reads.parked == 0) {
    range->troubled_since.reset();
  }
  done(status, reply);
}

// Ends a call whose last attempt, if it has one, was not applied or is counted in `doubted`.
void RoutingSession::GiveUp(Call& call, Code code, std::string why, const Reply& reply) {
  if (call.doubted && call.kind == Call::Kind::kWrite) {
    code = Code::kUnknown;
    why = "the write may or may not have been applied: " + why;
  } else if (call.doubted && call.kind == Call::Kind::kAdmin) {
    code = Code::kUnknown;
  } else if (call.kind == Call::Kind::kWrite && code == Code::kUnavailable) {
    why = "the write was not applied: " + why;
  }
  Finish(call, Fail(code, std::move(why)), reply);
}

void RoutingSession::ExpireAt(Instant deadline) {
  if (!expiry_.running() || deadline < expiry_at_) {
    expiry_at_ = deadline;
    expiry_.Start(std::max(deadline - loop_->Now(), Duration{}), [this] { Expire(); });
  }
}

void RoutingSession::Expire() {
  constexpr Duration kShortestGap = std::chrono::milliseconds(5);  // Each pass looks at every call.
  const Instant now = loop_->Now();
  Instant next = Instant::max();
  const std::vector<Call*> late = calls_.Select([&](const Call& call) {
    next = call.deadline > now ? std::min(next, call.deadline) : next;
    return call.deadline <= now;
  });
  if (next != Instant::max()) {
    ExpireAt(std::max(next, now + kShortestGap));
  }
  for (Call* call : late) {
    call->doubted |= call->link != nullptr;
    GiveUp(*call, Code::kUnavailable,
           fmt::format("gave up after {}: {}", FormatDuration(call->deadline - call->started),
                       Obstacle(*call)));
  }
}

std::string RoutingSession::Obstacle(const Call& call) {
  std::string causes;
  const auto add = [&](std::string_view cause) {
    causes.append(causes.empty() || cause.empty() ? "" : "; ").append(cause);
  };
  if (call.kind == Call::Kind::kAdmin) {
    return call.target->Problem();
  }
  if (call.range == nullptr || !ranges_.known()) {
    add(routes_refusal_);
    for (const std::string& address : RouteSources()) {
      const NodeLink& link = LinkTo(address);
      add(link.usable() && !routes_refusal_.empty() ? "" : link.Problem());
    }
    return fmt::format("no node could be asked ({}); check the addresses, and that the nodes run",
                       causes.empty() ? "no address was given" : causes);
  }
  add(call.range->troubled_since ? call.range->refusal : "");
  for (const RangeCalls::Replica& replica : call.range->replicas) {
    add(replica.link->usable() && replica.link != call.link ? "" : replica.link->Problem());
  }
  return fmt::format("range {} did not serve it ({}); see `spin-admin cluster status`",
                     Raw(call.range->id), causes.empty() ? "no leader was found" : causes);
}

// A silent link is closed even if its calls have been served elsewhere. Its socket would go on
// sending their first attempts, perhaps until the range has forgotten them.
void RoutingSession::Tick() {
  const auto owes = [](const auto& entry) { return entry.second.owes_replies(); };
  if (!calls_.empty() || std::ranges::any_of(links_, owes)) {
    ticker_.Start(kSessionTick, [this] { Tick(); });
    for (auto& [address, link] : links_) {
      link.Tick(kSessionTick);
    }
  }
}

NodeLink& RoutingSession::LinkTo(const std::string& address) {
  Observer& observer = *this;
  return links_.try_emplace(address, *loop_, *network_, address, options_, observer).first->second;
}

Status RoutingSession::CheckCluster(Uuid cluster) {
  if (cluster_.value_or(cluster) != cluster) {
    return Fail(Code::kInvalid,
                fmt::format("it belongs to cluster {}, but this client uses cluster {}",
                            ToString(cluster), ToString(*cluster_)));
  }
  cluster_ = cluster;
  return {};
}

void RoutingSession::AdvanceUnranged() {
  for (Call* call = unranged_.first; call != nullptr; call = call->next) {
    if (call->link != nullptr) {
      continue;
    }
    NodeLink* link = call->kind == Call::Kind::kAdmin ? call->target : PickForRoutes();
    if (link != nullptr && link->greeted()) {
      Send(*call, *link, call->started);
    } else if (link != nullptr) {
      link->ConnectNow();
    }
  }
  if (unranged_.parked > 0 && !unranged_alarm_.running()) {
    unranged_alarm_.Start(kSessionTick, [this] { AdvanceUnranged(); });
  }
}

// The first addresses may all have been retired since, and the routes' may all have changed.
std::set<std::string> RoutingSession::RouteSources() const {
  std::set<std::string> addresses(options_.nodes.begin(), options_.nodes.end());
  for (const NodeRoute& node : ranges_.routes().nodes) {
    addresses.insert(node.address);
  }
  addresses.erase("");
  return addresses;
}

// Nodes take turns, since any one of them may have old routes.
NodeLink* RoutingSession::PickForRoutes() {
  const std::set<std::string> addresses = RouteSources();
  auto next = addresses.upper_bound(last_asked_);
  for (size_t left = addresses.size(); left > 0; --left, ++next) {
    next = next == addresses.end() ? addresses.begin() : next;
    NodeLink& link = LinkTo(*next);
    if (link.usable()) {
      last_asked_ = *next;
      return &link;
    }
    link.Connect();
  }
  return nullptr;
}

void RoutingSession::RefreshRoutes(Instant now, Duration spacing) {
  if (!refreshing_ && now >= refreshed_at_ + spacing) {
    refreshing_ = true;
    FetchRoutes([this](const Result<RoutingTable>& /*installed already*/) {
      refreshing_ = false;
      refreshed_at_ = loop_->Now();
    });
  }
}

void RoutingSession::OnRoutes(Call& call, NodeLink& link, const Reply& reply) {
  Result<RoutingTable> routes = reply.outcome == Outcome::kOk
                                    ? ParseRoutes(reply.text)
                                    : Fail(Code::kUnavailable, Printable(reply.text));
  if (!routes) {
    routes_refusal_ = fmt::format("{}: {}", link.address(), routes.error().message);
    Recall(call);
    return;
  }
  routes_refusal_.clear();
  const auto link_to = [this](const std::string& address) -> NodeLink& { return LinkTo(address); };
  if (ranges_.Install(*std::move(routes), calls_, link_to)) {
    for (const auto& range : ranges_.all()) {
      Wake(*range, {});
    }
  }
  Finish(call, {}, reply);
}

void RoutingSession::OnReply(NodeLink& link, uint64_t tag, const Reply& reply) {
  Call* call = calls_.Find(tag);
  if (call == nullptr || call->link != &link) {
    return;  // The attempt was given up.
  }
  if (call->kind == Call::Kind::kProbe) {
    OnProbeReply(*call, link, reply);
  } else if (call->kind == Call::Kind::kRoutes) {
    OnRoutes(*call, link, reply);
  } else if (call->kind != Call::Kind::kAdmin) {
    OnRangeReply(*call, link, reply);
  } else if (reply.outcome == Outcome::kOk) {
    Finish(*call, {}, reply);
  } else {
    call->doubted = reply.outcome == Outcome::kInDoubt;
    GiveUp(
        *call, reply.outcome == Outcome::kInvalid ? Code::kInvalid : Code::kUnavailable,
        reply.text.empty() ? link.address() + " does not lead the range" : std::string(reply.text),
        reply);
  }
}

}  // namespace spinnaker
