#include "tests/consensus/paxos/scripted_cohort.h"

#include <gtest/gtest.h>

#include <algorithm>
#include <array>

#include "coord/election.h"
#include "engine/base/check.h"

namespace spinnaker::script {
namespace {

constexpr std::chrono::milliseconds kScriptTick{10};

std::vector<NodeId> Everyone() { return {kA, kB, kC, kD}; }

}  // namespace

std::string ScriptedNode::State() const {
  return "cmt=" + ToString(replica->committed()) + " lst=" + ToString(replica->last());
}

Lsn ScriptedNode::Write(const std::string& value) {
  const Lsn lsn = replica->NextLsn();
  const spinnaker::Write write{.mutations = {{MutationKind::kPut, "row", "column", value}}};
  replica->ProposeRecord(RecordView(EncodeRecord(lsn, write)));
  return lsn;
}

void ScriptedNode::Force(size_t count) {
  for (; count > 0 && !unforced_.empty(); --count, ++forced_ticket_) {
    unforced_.front()();
    unforced_.pop_front();
  }
  replica->OnForced(forced_ticket_);
}

LogHost::Ticket ScriptedNode::Log(std::function<void()> change) {
  unforced_.push_back(std::move(change));
  return forced_ticket_ + unforced_.size();
}

void ScriptedNode::Send(NodeId to, const PeerMessage& message) {
  if (!IsUp(to) || cohort_.cut_.contains(std::minmax(id_, to))) {
    return;
  }
  std::string frame;
  const std::string_view bulk = EncodePeerMessage(RangeId{1}, message, frame);
  ScriptedNode& peer = cohort_.Node(to);
  peer.events_.emplace_back([this, &peer, frame = frame + std::string(bulk)] {
    const PeerMessage decoded = DecodePeerMessage(frame).value().message;
    if (!cohort_.filter || cohort_.filter(id_, peer.id_, decoded)) {
      peer->Receive(id_, decoded, cohort_.now_);
    }
  });
}

bool ScriptedNode::IsUp(NodeId to) const { return to != kNoNode && cohort_.Node(to).up(); }

Duration ScriptedNode::Silence(NodeId from) const {
  return link_heard_at_.contains(from) ? cohort_.now_ - link_heard_at_.at(from) : Duration::max();
}

void ScriptedNode::Announce(NodeId learner, uint64_t generation) {
  if (cohort_.map_takes_notes && generation == cohort_.published_generation_) {
    cohort_.joining = learner;
  }
}

LogHost::Ticket ScriptedNode::Append(RecordView record) {
  return Log([this, bytes = std::string(record.bytes())] { disk.records.push_back(bytes); });
}

LogHost::Ticket ScriptedNode::Skip(Lsn first, Lsn last) {
  skipped.push_back(ToString(first) + "-" + ToString(last));
  return Log([this, first] { disk.records.resize(first.sequence - disk.flushed.sequence - 1); });
}

LogHost::Ticket ScriptedNode::Reset(Lsn flushed) {
  return Log([this, flushed] {
    disk.flushed = flushed;
    disk.records.clear();
  });
}

LogHost::Ticket ScriptedNode::SaveHardState(Epoch promised, bool sound) {
  return Log([=, this] {
    disk.promised = promised;
    disk.sound = sound;
  });
}

void ScriptedNode::SaveCommitted(Sequence committed) {
  Log([=, this] { disk.committed = committed; });
}

void ScriptedNode::Read(NodeId follower, Sequence first, Sequence last) {
  std::string run;
  for (Sequence next = first; first > disk.flushed.sequence && next <= last; ++next) {
    run += disk.records.at(next - disk.flushed.sequence - 1);
  }
  events_.emplace_back([=, this] { replica->OnLogRead(follower, first, run, cohort_.now_); });
}

bool ScriptedNode::CanApply(RecordView record) {
  const bool refuses = record.lsn().sequence == cannot_apply;
  refusals += refuses ? 1 : 0;
  return !refuses;
}

void ScriptedNode::Apply(RecordView record) {
  spinnaker::Write write;
  if (record.kind() == RecordKind::kWrite && DecodeWrite(record.body(), write)) {
    applied.emplace_back(write.mutations.front().value);
  }
}

void ScriptedNode::Ship(NodeId follower, Sequence /*since*/, bool /*full*/) {
  events_.emplace_back([this, follower, lsn = replica->committed(), contents = applied,
                        descriptor = replica->descriptor()] {
    ScriptedNode& peer = cohort_.Node(follower);
    const bool installs = peer.up() && peer->BeginInstall(lsn);
    if (installs) {
      peer.applied = contents;
      peer.disk.descriptor = descriptor;
      peer->OnInstalled(lsn, descriptor);
    }
    replica->OnShipmentEnded(follower, installs);
  });
}

void ScriptedNode::Rebase(Lsn lsn) {
  events_.emplace_back([this, lsn] { replica->OnInstalled(lsn, replica->descriptor()); });
}

void ScriptedNode::ReadHighestRound() {
  events_.emplace_back([this] { replica->OnHighestRound(cohort_.round_.epoch); });
}

void ScriptedNode::OpenRound(Epoch known, Epoch spent) {
  events_.emplace_back([=, this] {
    Round& round = cohort_.round_;
    if (round.closed && round.epoch > known) {
      replica->OnRoundClosed(round.epoch, round.leader);
      return;
    }
    if (round.closed || round.epoch <= spent) {
      round = {.epoch = Next(std::max(round.epoch, spent)), .closed = false};
    }
    replica->OnRoundOpen(round.epoch);
  });
}

void ScriptedNode::ClaimForTransfer(Epoch own, NodeId transferee) {
  events_.emplace_back([=, this] {
    if (cohort_.round_.epoch == own) {
      cohort_.round_ = {.epoch = Next(own), .leader = transferee};
      replica->OnTransferClaimed(own);
    }
  });
}

void ScriptedNode::Campaign(const CampaignTerms& terms) {
  terms_ = terms;
  campaigns.push_back(terms);
}

ScriptedCohort::ScriptedCohort(const ReplicaOptions& options) : options_(options) {}

ScriptedNode& ScriptedCohort::Node(NodeId id) {
  return *std::array{&a, &b, &c, &d}.at(Raw(id) - 1);
}

void ScriptedCohort::Start(NodeId id) {
  ScriptedNode& node = Node(id);
  node.replica = std::make_unique<Replica>(id, options_, ReplicaHost{node, node, node, node});
  node->Recover(node.disk, now_);
}

void ScriptedCohort::Crash(NodeId id) {
  ScriptedNode& node = Node(id);
  node.replica.reset();
  node.applied.clear();
  node.unforced_.clear();
  node.events_.clear();
  node.terms_.reset();
  node.disk_stalled = false;
  node.disk.sound &= options_.durability == Durability::kDisk;
  for (const NodeId other : Everyone()) {
    if (ScriptedNode& peer = Node(other); peer.up()) {
      peer.events_.emplace_back([&peer, id] { peer->OnLinkLost(id); });
    }
  }
}

void ScriptedCohort::Wipe(NodeId id) {
  Crash(id);
  Node(id).disk = {.descriptor = {.cohort = {kA, kB, kC}}};
}

void ScriptedCohort::Cut(NodeId one, NodeId other) { cut_.insert(std::minmax(one, other)); }

void ScriptedCohort::Mend(NodeId one, NodeId other) {
  cut_.erase(std::minmax(one, other));
  for (const auto& [from, to] : {std::pair(one, other), std::pair(other, one)}) {
    if (Node(from).up()) {
      Node(from)->OnLinkLost(to);
      Node(from)->OnLinkUp(to);
    }
  }
}

bool ScriptedCohort::Step(ScriptedNode& node) {
  if (!node.up() || node.paused) {
    return false;
  }
  const bool forces = !node.disk_stalled && !node.unforced_.empty();
  const bool busy = forces || !node.events_.empty();
  if (forces) {
    node.Force();
  }
  for (const auto& event : std::exchange(node.events_, {})) {
    event();
  }
  node->Transmit(now_);
  return busy;
}

void ScriptedCohort::Arbitrate() {
  for (const NodeId id : Everyone()) {
    const std::optional<CampaignTerms> own = Node(id).terms_;
    if (round_.closed || !own || own->round != round_.epoch) {
      continue;
    }
    std::map<NodeId, Candidacy> candidates;
    for (const NodeId other : Everyone()) {
      const std::optional<CampaignTerms> terms = Node(other).terms_;
      if (terms && terms->round == round_.epoch &&
          (other == id || std::ranges::count(own->cohort, other) > 0)) {
        candidates[other] = {terms->last, terms->committed, terms->sound};
      }
    }
    if (own->alone ||
        ElectionWinner({.cohort = own->cohort, .preferred = own->preferred}, candidates) == id) {
      round_.closed = true;
      round_.leader = id;
      claim_answered_at_ = now_ + claim_delay;
    }
  }
  if (claim_answered_at_ && now_ >= *claim_answered_at_) {
    claim_answered_at_.reset();
    if (round_.closed && Node(round_.leader).terms_) {
      Node(round_.leader)->OnWon(round_.epoch);
    }
  }
}

void ScriptedCohort::Settle() {
  // A round of steps in which nothing arrives may still send something.
  for (int idle = 0, steps = 0; idle < 2; ++steps) {
    SPIN_CHECK(steps < 10'000);
    bool busy = false;
    for (const NodeId id : Everyone()) {
      busy |= Step(Node(id));
    }
    if (!busy) {
      const bool was_closed = round_.closed;
      Arbitrate();
      busy = round_.closed != was_closed;
    }
    idle = busy ? 0 : idle + 1;
  }
}

void ScriptedCohort::Pass(Duration time) {
  for (const Instant end = now_ + time; now_ < end;) {
    now_ += kScriptTick;
    for (const NodeId id : Everyone()) {
      if (ScriptedNode& node = Node(id); node.up() && !node.paused) {
        if (node->descriptor().generation > published_generation_) {
          published_generation_ = node->descriptor().generation;
          joining = kNoNode;
        }
        for (const NodeId other : Everyone()) {
          if (!cut_.contains(std::minmax(id, other))) {
            Node(other).link_heard_at_[id] = now_;
          }
        }
        node->SetTarget(target, published_generation_, joining);
        node->Tick(now_);
      }
    }
    Settle();
  }
}

void ScriptedCohort::StartWithLeaderA() {
  for (const NodeId id : {kA, kB, kC}) {
    Start(id);
  }
  Pass(options_.silence);
  ASSERT_EQ(Serving(), kA);
}

NodeId ScriptedCohort::Serving() {
  NodeId best = kNoNode;
  for (const NodeId id : Everyone()) {
    ScriptedNode& node = Node(id);
    if (node.up() && node->Serving() &&
        (best == kNoNode || node->promised() > Node(best)->promised())) {
      best = id;
    }
  }
  return best;
}

}  // namespace spinnaker::script
