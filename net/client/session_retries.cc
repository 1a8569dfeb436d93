#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "engine/base/rare_path.h"
#include "net/client/routing_session.h"

namespace spinnaker {
namespace {

using namespace std::chrono_literals;

// Trouble that lasts this long may come from old routes, or from a leader that is one no longer.
constexpr Duration kDoubtRoutesAfter = 20ms;
constexpr Duration kDoubtLeaderAfter = 50ms;
// The routes that follow a split or a move take a few milliseconds to reach every node.
constexpr Duration kRoutesSpacing = 2ms;
// Ranges that have lost their leaders take turns, or their probes would slow the elections down.
constexpr Duration kSearchSpacing = 250us;
constexpr Duration kLongestSearchTurn = 100ms;
// About the time that followers take to hear of a commit.
constexpr Duration kFollowerLag = 10ms;

// Short enough to ride a hand-over, and to find a new leader within 5 ms of any ordinary election.
// Only a long outage is polled more slowly.
Duration PauseAfter(Duration troubled) {
  return std::max(std::clamp<Duration>(troubled / 4, 500us, 5ms),
                  std::min<Duration>(troubled / 400, 100ms));
}

std::string_view WordsFor(const Reply& reply) {
  if (!reply.text.empty()) {
    return reply.text;
  }
  switch (reply.outcome) {
    case Outcome::kNotLeader:
    case Outcome::kInDoubt:
      return "it does not lead the range";
    case Outcome::kWrongRange:
      return "it does not hold the range";
    case Outcome::kForgotten:
      return "the range no longer remembers the earlier attempts";
    case Outcome::kOk:
      return "it is behind what this client has seen";
    default:
      return "it is not ready";
  }
}

void NoteRefusal(RangeCalls& range, const NodeLink& link, const Reply& reply) {
  range.refusal.assign(link.address()).append(": ").append(WordsFor(reply));
}

}  // namespace

void RoutingSession::Park(Call& call) {
  call.link = nullptr;
  ++call.queue->parked;
}

bool RoutingSession::TrySend(Call& call, Instant now) {
  NodeLink* link = call.kind == Call::Kind::kTimelineRead ? call.range->PickForTimeline(call, now)
                                                          : call.range->leader;
  if (link == nullptr || !link->usable() || now >= call.deadline) {
    return false;
  }
  Send(call, *link, now);
  return true;
}

void RoutingSession::Wake(RangeCalls& range, Duration delay) {
  const Instant at = loop_->Now() + delay;
  if (!range.alarm.running() || at < range.alarm_at) {
    range.alarm_at = at;
    range.alarm.Start(delay, [this, &range] { Advance(range); });
  }
}

void RoutingSession::Advance(RangeCalls& range) {
  if (range.leader != nullptr && range.wants_leader()) {
    range.leader->Connect();
    if (range.leader->down() || range.leader->silent()) {
      range.leader = nullptr;
    } else {
      LeaveSilentReplicas(range);
    }
  }
  range.alarm.Stop();
  const Instant now = loop_->Now();
  const bool had_parked = range.parked() > 0;
  for (CallQueue* queue : {&range.writes, &range.strong_reads, &range.timeline_reads}) {
    for (Call* call = queue->first; call != nullptr && queue->parked > 0; call = call->next) {
      if (call->link == nullptr && !TrySend(*call, now)) {
        break;
      }
    }
  }

  const bool searching = range.leader == nullptr && range.wants_leader();
  if (!had_parked && !searching) {
    return;
  }
  const Duration troubled = range.Troubled(now);
  if (searching || (troubled >= kDoubtLeaderAfter && range.wants_leader())) {
    Probe(range, now);
  }
  if (range.replicas.empty() || troubled >= kDoubtRoutesAfter) {
    RefreshRoutes(now, ranges_.known() ? std::min<Duration>(troubled / 2, 250ms) : Duration{});
  }
  if (searching) {
    last_search_at_ = std::clamp(last_search_at_ + kSearchSpacing, now, now + kLongestSearchTurn);
    Wake(range, std::max(PauseAfter(troubled), last_search_at_ - now));
  } else if (range.parked() > 0) {
    Wake(range, PauseAfter(troubled));
  }
}

void RoutingSession::LeaveSilentReplicas(RangeCalls& range) {
  if (std::ranges::none_of(range.replicas, &NodeLink::silent, &RangeCalls::Replica::link)) {
    return;
  }
  for (const CallQueue* queue : {&range.writes, &range.strong_reads}) {
    for (Call* call = queue->first; call != nullptr; call = call->next) {
      if (call->link != nullptr && call->link->silent()) {
        SPIN_RARE("client.left_silent_leader");
        Recall(*call);
      }
    }
  }
}

void RoutingSession::Probe(RangeCalls& range, Instant now) {
  for (RangeCalls::Replica& replica : range.replicas) {
    replica.link->Connect();
    if (replica.probed || !replica.link->usable() || replica.link == range.leader) {
      continue;
    }
    ++counters_.probes;
    replica.probed = true;
    Call& probe = calls_.Take();
    probe.kind = Call::Kind::kProbe;
    probe.wire_kind = RequestKind::kScan;
    probe.deadline = Instant::max();  // A node answers in a bounded time, or its link goes down.
    probe.range = &range;
    EncodeTail(ScanRequest{.from = range.span.from, .to = range.span.from + '\0', .max_rows = 1},
               probe.tail);
    Send(probe, *replica.link, now);
  }
}

void RoutingSession::EndProbe(Call& probe) {
  for (RangeCalls::Replica& replica : probe.range->replicas) {
    replica.probed &= replica.link != probe.link;
  }
  calls_.Release(probe);
}

void RoutingSession::OnProbeReply(Call& probe, NodeLink& link, const Reply& reply) {
  RangeCalls& range = *probe.range;
  EndProbe(probe);
  // A final refusal is a leader's too, and each call should hear its own.
  if (reply.outcome != Outcome::kOk && reply.outcome != Outcome::kRefused) {
    if (range.leader == nullptr) {
      NoteRefusal(range, link, reply);
    }
    if (reply.outcome == Outcome::kWrongRange) {
      RefreshRoutes(loop_->Now(), kRoutesSpacing);
    }
    return;
  }
  if (std::exchange(range.leader, &link) != &link) {
    Advance(range);
  }
}

void RoutingSession::OnRangeReply(Call& call, NodeLink& link, const Reply& reply) {
  switch (reply.outcome) {
    case Outcome::kOk:
    case Outcome::kConflict:
    case Outcome::kNotInteger:
    case Outcome::kOverflow:
      if (call.kind == Call::Kind::kTimelineRead && reply.number == 1 &&
          call.range->seen == call.seen) {
        call.range->seen = reply.sequence;  // The range has lost what this client saw.
        call.range->freshest = &link;
      }
      if (call.kind == Call::Kind::kTimelineRead && reply.sequence < call.range->seen) {
        SPIN_RARE("client.stale_timeline_reply");
        Retry(call, link, reply);
      } else {
        Deliver(call, link, reply);
      }
      return;
    case Outcome::kInvalid:
      GiveUp(call, Code::kInvalid, std::string(reply.text), reply);
      return;
    case Outcome::kForgotten:
      call.doubted = true;
      [[fallthrough]];
    case Outcome::kRefused:
      GiveUp(call, Code::kUnavailable, fmt::format("{}: {}", link.address(), WordsFor(reply)),
             reply);
      return;
    case Outcome::kInDoubt:
      call.doubted = true;
      [[fallthrough]];
    case Outcome::kNotLeader:
    case Outcome::kWrongRange:
    case Outcome::kRetry:
      Retry(call, link, reply);
      return;
  }
}

void RoutingSession::Deliver(Call& call, NodeLink& link, const Reply& reply) {
  RangeCalls& range = *call.range;
  if (reply.sequence > range.seen) {
    range.seen = reply.sequence;
    range.freshest = &link;
  }
  if (call.kind != Call::Kind::kTimelineRead && range.writes.parked == 0) {
    range.troubled_since.reset();
  }
  if (reply.outcome == Outcome::kConflict) {
    Finish(call, Fail(Code::kConflict, "wrong version"), reply);
  } else if (reply.outcome != Outcome::kOk) {
    Finish(call, Fail(Code::kConflict, "no integer sum"), reply);
  } else {
    Finish(call, {}, reply);
  }
}

void RoutingSession::Retry(Call& call, NodeLink& link, const Reply& reply) {
  RangeCalls& range = *call.range;
  const Instant now = loop_->Now();
  Park(call);
  // The range's other calls may be doing well, as when it has been split.
  const bool persistent = call.attempts > range.replicas.size();
  const bool new_leader = reply.leader != kNoNode && range.LinkOf(reply.leader) == nullptr;
  if (reply.outcome == Outcome::kWrongRange || new_leader ||
      (persistent && reply.outcome != Outcome::kRetry)) {
    RefreshRoutes(now, kRoutesSpacing);
  }
  const bool timeline = call.kind == Call::Kind::kTimelineRead;
  if (timeline) {
    range.others_lag_until = &link == range.freshest ? now : now + kFollowerLag;
    if (call.attempts % std::max<size_t>(range.replicas.size(), 1) != 0 && TrySend(call, now)) {
      return;  // It pauses once for each round of the cohort.
    }
  }

  const bool first_setback = !range.troubled_since && !persistent;
  Duration pause = PauseAfter(range.Troubled(now));
  NoteRefusal(range, link, reply);
  if (!timeline && reply.outcome != Outcome::kRetry && range.leader == &link) {
    // Only the first redirect is followed: during an election, hints may go round in a circle.
    NodeLink* hint = first_setback ? range.LinkOf(reply.leader) : nullptr;
    range.leader = hint == &link ? nullptr : hint;
    pause = first_setback ? Duration{} : pause;
  }
  Wake(range, pause);
}

// Gives up an attempt that has had no final answer, so that the call is sent again.
void RoutingSession::Recall(Call& call) {
  call.doubted = true;
  Park(call);
  if (call.range != nullptr) {
    Wake(*call.range, {});
  } else if (!unranged_alarm_.running()) {
    unranged_alarm_.Start(5ms, [this] { AdvanceUnranged(); });
  }
}

void RoutingSession::Depose(const NodeLink& link) {
  for (const auto& range : ranges_.all()) {
    if (range->leader == &link) {
      range->leader = nullptr;
      Wake(*range, {});
    }
  }
}

void RoutingSession::OnUsable(NodeLink& /*link*/) {
  AdvanceUnranged();
  for (const auto& range : ranges_.all()) {
    if (range->alarm.running()) {
      Advance(*range);
    }
  }
}

void RoutingSession::OnSilent(NodeLink& link) {
  Depose(link);
  for (Call* call : calls_.Select([&](const Call& any) { return any.link == &link; })) {
    const bool needs_leader =
        call->kind == Call::Kind::kWrite || call->kind == Call::Kind::kStrongRead;
    if (call->kind == Call::Kind::kTimelineRead || call->kind == Call::Kind::kRoutes ||
        (needs_leader && call->range->leader != nullptr)) {
      Recall(*call);
    }
  }
}

void RoutingSession::OnDown(NodeLink& link) {
  Depose(link);
  const auto stranded = [&](const Call& call) {
    return (call.kind == Call::Kind::kAdmin ? call.target : call.link) == &link;
  };
  const std::string problem = link.Problem();
  const bool denied = link.denied();
  for (Call* call : calls_.Select(stranded)) {
    if (call->kind == Call::Kind::kProbe) {
      EndProbe(*call);
    } else if (call->kind == Call::Kind::kAdmin) {
      call->doubted = call->link != nullptr;
      GiveUp(*call, denied ? Code::kInvalid : Code::kUnavailable, problem);
    } else {
      Recall(*call);
    }
  }
  if (denied) {
    GiveUpIfShutOut(problem);
  }
}

// One node may only be behind with its users or its certificate. If no other is to be had, though,
// waiting would just hide the cause until the time-out.
void RoutingSession::GiveUpIfShutOut(const std::string& denial) {
  if (std::ranges::all_of(RouteSources(), [this](const auto& at) { return LinkTo(at).failed(); })) {
    for (Call* call : calls_.Select([](const Call& any) { return any.link == nullptr; })) {
      GiveUp(*call, Code::kInvalid, denial);
    }
  }
}

}  // namespace spinnaker
