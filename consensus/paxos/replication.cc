#include <algorithm>

#include "consensus/paxos/replica.h"
#include "engine/base/rare_path.h"

// How a leader feeds a follower: from the commit queue, else from the log, else by shipping
// SSTables (§6.1). Catch-up is the same stream as steady state, so writes never pause for it.
namespace spinnaker {
namespace {

using Feed = FollowerProgress::State;

}  // namespace

FollowerProgress* Replica::ProgressOf(NodeId node) {
  auto* leader = std::get_if<Leader>(&role_);
  if (leader == nullptr) {
    return nullptr;
  }
  const auto found = std::ranges::find(leader->followers, node, &FollowerProgress::node);
  return found == leader->followers.end() ? nullptr : &*found;
}

void Replica::Steer(const Leader& leader, FollowerProgress& progress, const Ack& ack) {
  for (; !progress.window.empty() && progress.window.front().last <= ack.forced;
       progress.window.pop_front()) {
    progress.window_bytes -= progress.window.front().bytes;
  }
  if (progress.state == Feed::kShipping) {
    return;
  }
  // Before the opening record commits, the follower may have applied more than the leader has.
  if (ack.damaged && (ack.matched == 0 || committed().sequence >= leader.opening) &&
      StartShipment(progress)) {
    return;
  }
  progress.next = std::max(progress.next, ack.matched + 1);
  if (progress.state == Feed::kProbing || (ack.gap && ack.beat >= progress.streaming_since_beat)) {
    progress.state = ack.busy ? Feed::kProbing : Feed::kStreaming;
    progress.next = ack.matched + 1;
    progress.streaming_since_beat = leader.beat + 1;
    progress.window.clear();
    progress.window_bytes = 0;
  }
}

bool Replica::StartShipment(FollowerProgress& progress) {
  if (uptime_ < progress.no_shipment_before || host_.state.IsDamaged() ||
      host_.state.IsSplitting() || !host_.links.MayShipTo(progress.node)) {
    return false;
  }
  SPIN_RARE("leader.shipped");
  progress.state = Feed::kShipping;
  host_.links.Ship(progress.node, progress.committed,
                   progress.damaged || progress.committed < descriptor_.split.sequence);
  return true;
}

void Replica::OnShipmentEnded(NodeId follower, bool installed) {
  FollowerProgress* progress = ProgressOf(follower);
  if (progress == nullptr || progress->state != Feed::kShipping) {
    return;
  }
  progress->state = Feed::kProbing;
  progress->probe_due = true;
  if (!installed) {
    progress->no_shipment_before = uptime_ + options_.silence / 2;
  }
}

void Replica::Replicate(Leader& leader, Instant now) {
  ++leader.beat;
  bool catching_up = false;
  for (FollowerProgress& progress : leader.followers) {
    progress.probe_due |= leader.heartbeat_due && !(progress.quiescent && WantsToQuiesce(leader));
    if (progress.state == Feed::kStreaming) {
      SendRecords(leader, progress, now);
      catching_up |= progress.next <= committed().sequence;
    }
    const bool has_news = leader.commit_due && progress.state == Feed::kStreaming &&
                          progress.told_committed < committed().sequence;
    if (progress.probe_due || has_news) {
      SendRun(leader, progress, {}, now);
    }
  }
  leader.heartbeat_due = false;
  leader.commit_due = false;
  // Without a tail in memory, a follower that reads the log would never quite reach the queue.
  queue_.Trim(forced_, catching_up ? 2 * options_.proposal_bytes : 0);
}

void Replica::SendRecords(const Leader& leader, FollowerProgress& progress, Instant now) {
  while (progress.next <= last().sequence && progress.window_bytes < options_.window_bytes &&
         host_.links.HasRoom(progress.node)) {
    if (progress.next >= queue_.first()) {
      SendRun(leader, progress, queue_.RunFrom(progress.next, options_.proposal_bytes), now);
      continue;
    }
    if (!progress.reading_log && uptime_ >= progress.no_log_read_before) {
      progress.reading_log = true;
      host_.log.Read(progress.node, progress.next, queue_.first() - 1);
    }
    return;
  }
}

void Replica::OnLogRead(NodeId follower, Sequence first, std::string_view records, Instant now) {
  FollowerProgress* progress = ProgressOf(follower);
  if (progress == nullptr) {
    return;
  }
  progress->reading_log = false;
  if (progress->state != Feed::kStreaming || progress->next != first) {
    return;
  }
  if (records.empty()) {
    if (!StartShipment(*progress)) {
      progress->no_log_read_before = uptime_ + options_.heartbeat;
    }
    return;
  }
  SPIN_RARE("leader.caught_up_from_log");
  CommitQueue::Run run{records, first - 1};
  while (TakeRecord(records)) {
    ++run.last;
  }
  auto& leader = std::get<Leader>(role_);
  ++leader.beat;
  SendRun(leader, *progress, run, now);
}

void Replica::SendRun(const Leader& leader, FollowerProgress& progress, CommitQueue::Run run,
                      Instant now) {
  // A follower must not apply past a shipment that is on its way.
  progress.told_committed = progress.state == Feed::kShipping ? 0 : committed().sequence;
  const Lsn own_commit = run.bytes.empty() && host_.state.IsDamaged() ? committed() : Lsn{};
  const bool quiescent = progress.state == Feed::kStreaming && WantsToQuiesce(leader);
  progress.quiescent &= quiescent;
  host_.links.Send(
      progress.node,
      Propose{.epoch = promised_,
              .beat = leader.beat,
              .sent_at = now,
              .committed = progress.told_committed,
              .last = last().sequence,
              .first = progress.state == Feed::kStreaming ? progress.next : 0,
              .wants_ack = progress.probe_due,
              .commit_hint = progress.state == Feed::kStreaming ? own_commit : descriptor_.split,
              .quiescent = quiescent,
              .records = run.bytes});
  progress.probe_due = false;
  if (!run.bytes.empty()) {
    progress.next = run.last + 1;
    progress.window.push_back({run.last, run.bytes.size()});
    progress.window_bytes += run.bytes.size();
  }
}

}  // namespace spinnaker
