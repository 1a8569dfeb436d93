#include "consensus/range/range.h"

#include <algorithm>
#include <utility>

#include "consensus/range/range_state.h"
#include "engine/base/check.h"
#include "engine/base/checksum.h"
#include "engine/base/logging.h"
#include "engine/base/rare_path.h"
#include "tools/node/control/identity.h"
#include "tools/node/control/inventory.h"

namespace spinnaker {
namespace {

constexpr size_t kKeptDigests = 4;

}  // namespace

Range::Range(ShardContext& shard, RangeId id)
    : shard_(shard), id_(id), replica_(shard.view->self, shard.options.replica, *this) {
  if (shard.znodes) {
    election_.emplace(
        *shard.znodes,
        Election::Seat{shard.view->routes.cluster, id, shard.view->self, shard.loop.Random()},
        static_cast<Election::Observer&>(*this));
  }
}

Status Range::TakeStore(std::unique_ptr<Store> store, const RangeRoute& route) {
  store_ = std::move(store);
  const auto touch = [this] { Touch(); };
  service_.emplace(shard_, replica_, *store_, retries_, touch);
  shipping_.emplace(
      shard_, id_, replica_, *store_, [this](std::optional<Lsn> lsn) { OnInstalled(lsn); }, touch);
  reshaper_.emplace(shard_, id_, replica_, *store_, touch);
  backup_source_.emplace(shard_.loop, replica_, *store_, touch);
  if (store_->flushed_state().empty()) {
    opened_with_ = DescriptorOf(route);
    lost_descriptor_ = route.generation > 0;
    return {};
  }
  SPIN_ASSIGN(opened_with_, LoadState());
  return {};
}

Result<Descriptor> Range::LoadState() {
  std::optional<RangeState> state = RangeState::Decode(store_->flushed_state());
  if (!state) {
    return Fail(Code::kInvalid, fmt::format("the manifest of range {} is of a format that this "
                                            "build cannot read; use a newer Spinnaker",
                                            Raw(id_)));
  }
  if (const RangeState::Owner own{shard_.view->routes.cluster, id_}; state->owner != own) {
    return Fail(Code::kInvalid,
                fmt::format("{} belongs to range {} of cluster {}, not range {} of cluster {}; put "
                            "this node's own directory back, or move that one away to have the "
                            "replica rebuilt from its peers",
                            RangeDirectory(shard_.options.data_dir, id_), Raw(state->owner.range),
                            ToString(state->owner.cluster), Raw(id_), ToString(own.cluster)));
  }
  retries_ = std::move(state->retries);
  born_sound_ = state->born_sound;
  return std::move(state->descriptor);
}

std::string Range::SaveState() { return EncodeState(replica_.descriptor()); }

std::string Range::EncodeState(const Descriptor& descriptor) const {
  return RangeState::Encode({shard_.view->routes.cluster, id_}, descriptor, false, retries_);
}

void Range::Recover(RecoveredRange recovered, std::optional<SplitOrigin> origin) {
  ReportSpan();  // Before a split is replayed.
  replica_.Recover({recovered.hard_state.promised, recovered.hard_state.sound, store_->flushed(),
                    opened_with_, recovered.committed, std::move(recovered.records), origin},
                   shard_.loop.Now());
  if (const RangeRoute* route = shard_.view->routes.FindRange(id_)) {
    SetRoute(*route);
  }
  recovered_ = true;
  ReleaseLog();
}

void Range::SetRoute(const RangeRoute& route) {
  replica_.SetTarget(route.goal(), route.generation, route.joining);
  TickUnlessQuiescent();
}

void Range::ReportSpan() {
  shard_.tell([id = id_, span = store_->span()](Control& control) {
    control.inventory().OnHeld(id, span);
  });
}

void Range::OnInstalled(std::optional<Lsn> lsn) {
  const Result<Descriptor> descriptor = lsn ? LoadState() : replica_.descriptor();
  if (!descriptor) {
    shard_.tell([error = descriptor.error()](Control& control) { control.Halt(Fail(error)); });
    return;
  }
  ReportSpan();
  replica_.OnInstalled(lsn, *descriptor);
  Touch();
}

// A leader that still feeds it may just have made it a member.
bool Range::Idle() const {
  return !replica_.leads() && replica_.leader() == kNoNode && !replica_.installing() &&
         !IsSplitting() && holds_.use_count() == 1;
}

std::unique_ptr<Store> Range::Dismantle() {
  Withdraw();
  service_->Close();
  shipping_->OnRoleChanged();
  return std::move(store_);
}

void Range::SaveHardStateOfRunning(bool running) {
  running_ = running;
  SaveHardState(replica_.promised(), replica_.sound());
}

void Range::Touch() {
  if (!std::exchange(touched_, true)) {
    shard_.loop.Defer(lifetime_.Bind([this] { EndTurn(shard_.loop.Now()); }));
  }
}

void Range::EndTurn(Instant now) {
  service_->Resume();
  backup_source_->Resume();
  touched_ = false;
  replica_.Transmit(now);
  TickUnlessQuiescent();
}

void Range::TickUnlessQuiescent() {
  if (!awake_.listed() && recovered_ && !(replica_.Quiescent() && store_->HasRoom())) {
    RequestTick();
  }
}

void Range::Tick(Instant now) {
  replica_.Tick(now);
  service_->Tick(now);
  shipping_->Tick(now);
  reshaper_->Tick(now);
  if (!touched_) {
    touched_ = true;
    EndTurn(now);
  }
}

void Range::Receive(NodeId from, const PeerMessage& message) {
  if (const auto* chunk = std::get_if<ShipmentChunk>(&message)) {
    shipping_->OnChunk(from, *chunk);
  } else {
    replica_.Receive(from, message, shard_.loop.Now());
  }
  Touch();
}

void Range::OnLink(NodeId peer, bool up) {
  if (up) {
    replica_.OnLinkUp(peer);
    Touch();
  } else {
    shipping_->OnLinkLost(peer);
    replica_.OnLinkLost(peer);
    TickUnlessQuiescent();
  }
}

void Range::OnForced(LogTicket through) {
  if (replica_.awaits_force()) {
    replica_.OnForced(through);
    ReleaseLog();
    Touch();
  }
  if (replica_.awaits_force()) {
    forcing_.List();
  }
}

// A leader's tables may run ahead of its own log, and so may a shipment that is being installed.
void Range::ReleaseLog() {
  const Sequence through =
      std::min({store_->flushed().sequence, replica_.committed().sequence, replica_.forced()});
  if (through > released_) {
    released_ = through;
    shard_.log->Release(id_, through);
  }
}

void Range::OnPinned(Sequence through) {
  ReleaseLog();
  if (replica_.installing()) {
    return;
  }
  if (store_->flushed() < store_->applied() && !std::exchange(flushing_, true)) {
    store_->Flush(lifetime_.Bind([this](const Status& /*asked_for_again*/) { flushing_ = false; }));
  }
  // A range without a majority cannot commit, and must not stop the others that share the log.
  for (Sequence next = replica_.committed().sequence + 1;
       next <= std::min(through, replica_.forced()); ++next) {
    SPIN_RARE("range.pending_record_moved");
    shard_.log->Append(id_, replica_.queue().At(next));
  }
}

void Range::OnRoundChanged() {
  if (election_) {
    election_->OnChanged();
  }
}

void Range::Retire() {
  replica_.Retire();
  Touch();
}

void Range::ReturnLeadership(NodeId preferred) {
  replica_.ReturnLeadership(preferred);
  Touch();
}

std::optional<Sequence> Range::ProposeCheck() {
  if (!replica_.Serving() || !HasRoom()) {
    return std::nullopt;
  }
  const Lsn lsn = replica_.NextLsn();
  replica_.ProposeRecord(RecordView(EncodeRecord(lsn, RecordKind::kCheck)));
  Touch();
  return lsn.sequence;
}

void Range::StartDigest(Sequence sequence) {
  if (digests_.size() == kKeptDigests) {
    digests_.erase(digests_.begin());
  }
  digests_.emplace(sequence, Fail(Code::kUnavailable, "the digest is being computed"));
  store_->ComputeDigest(
      lifetime_.Bind([this, sequence, state = Checksum(SaveState())](Result<Store::Digest> digest) {
        if (digest) {
          digest->hash ^= state;
        }
        if (digests_.contains(sequence)) {
          digests_.at(sequence) = std::move(digest);
        }
      }));
}

Result<Store::Digest> Range::DigestAt(Sequence sequence) const {
  if (digests_.contains(sequence)) {
    return digests_.at(sequence);
  }
  if (sequence > replica_.committed().sequence) {
    return Fail(Code::kUnavailable, "the replica has not reached that LSN");
  }
  return Fail(Code::kNotFound, "the replica has passed that LSN without a digest; check again");
}

void Range::Send(NodeId to, const PeerMessage& message) { shard_.peers->Send(to, id_, message); }

bool Range::LinkIsUp(NodeId to) const { return shard_.peers->IsUp(to, id_); }
bool Range::LinkHasRoom(NodeId to) const { return shard_.peers->HasRoom(to, id_); }

Duration Range::LinkSilence(NodeId from) const { return shard_.peers->Silence(from, id_); }

Range::Ticket Range::AwaitForce(Ticket ticket) {
  forcing_.List();
  return ticket;
}

Range::Ticket Range::Append(RecordView record) {
  return AwaitForce(shard_.log->Append(id_, record));
}

Range::Ticket Range::Skip(Lsn first, Lsn last) {
  Info("range {}: skipping LSNs {} to {}, which were never committed", Raw(id_), ToString(first),
       ToString(last));
  return AwaitForce(shard_.log->Skip(id_, first, last));
}

Range::Ticket Range::ResetLog(Lsn flushed) {
  released_ = flushed.sequence;
  return AwaitForce(shard_.log->Reset(id_, flushed));
}

HardState Range::HardStateOf(Epoch promised, bool sound) const {
  return {promised, sound, running_ && shard_.options.replica.durability == Durability::kMemory};
}

Range::Ticket Range::SaveHardState(Epoch promised, bool sound) {
  return AwaitForce(shard_.log->SaveHardState(id_, HardStateOf(promised, sound)));
}

void Range::SaveCommitted(Sequence committed) { shard_.log->NoteCommitted(id_, committed); }

void Range::ReadLog(NodeId follower, Sequence first, Sequence last) {
  shard_.log->Read(id_, first, last, shard_.options.replica.proposal_bytes,
                   lifetime_.Bind([this, follower, first](const Result<std::string>& run) {
                     if (!run && run.error().code != Code::kNotFound) {
                       Warn("range {}: {}", Raw(id_), run.error().message);
                     }
                     replica_.OnLogRead(follower, first, run ? *run : std::string_view(),
                                        shard_.loop.Now());
                     Touch();
                   }));
}

void Range::Apply(RecordView record) {
  const Lsn lsn = record.lsn();
  if (record.kind() != RecordKind::kWrite) {
    store_->Apply(lsn, {});
    if (record.kind() == RecordKind::kCheck && recovered_) {
      StartDigest(lsn.sequence);
    } else if (record.kind() == RecordKind::kFlush && recovered_) {
      reshaper_->OnFlushApplied();
    } else if (lsn == replica_.descriptor().split) {
      reshaper_->OnSplitApplied(retries_);
    }
    return;
  }
  SPIN_CHECK(DecodeWrite(record.body(), write_));
  // First, since the store may ask for the table as of this record.
  retries_.Record(lsn.sequence, write_);
  store_->Apply(lsn, write_.mutations);
  service_->OnApplied(lsn.sequence, write_);
}

bool Range::HasRoom() const { return shard_.log->HasRoom() && store_->HasRoom(); }

void Range::Ship(NodeId follower, Sequence since, bool full) {
  shipping_->Ship(follower, since, full);
}

bool Range::MissedSplit() const {
  const Descriptor& latest = replica_.latest_descriptor();
  if (latest.generation >= replica_.published_generation()) {
    return false;
  }
  const RangeRoute* route = shard_.view->routes.FindRange(id_);
  return route != nullptr && route->span != latest.span;
}

// A copy that has missed a move goes on with the cohort that the cluster map has.
void Range::Rebase(Lsn lsn) {
  Descriptor descriptor = replica_.descriptor();
  const RangeRoute* route = shard_.view->routes.FindRange(id_);
  if (route != nullptr && route->generation > descriptor.generation && !MissedSplit()) {
    descriptor.generation = route->generation;
    descriptor.cohort = route->cohort;
  }
  const auto rebased = lifetime_.Bind([this, lsn](const Status& done) {
    if (!done) {
      Alarm("range {}: cannot recover: {}", Raw(id_), done.error().message);
    }
    OnInstalled(done ? std::optional(lsn) : std::nullopt);
  });
  store_->Rebase(lsn, rebased, EncodeState(descriptor));
}

bool Range::MayHandOverNow() { return !std::exchange(shard_.handed_over_this_tick, true); }

void Range::OnRoleChanged(std::string_view reason) {
  ++shard_.totals.role_changes;
  if (replica_.leader() != kNoNode) {
    const auto* follower = std::get_if<Follower>(&replica_.role());
    Info("range {}: {} in epoch {}, since {}", Raw(id_),
         replica_.leads() ? "leader" : "follower of " + shard_.view->NameOf(replica_.leader()),
         Raw(follower != nullptr ? follower->epoch : replica_.promised()), reason);
  } else if (election_) {
    Info("range {}: without a leader, since {}", Raw(id_), reason);
  }
  service_->OnRoleChanged();
  shipping_->OnRoleChanged();
  reshaper_->OnRoleChanged();
  backup_source_->OnRoleChanged();
  Touch();
}

void Range::OnDamaged(const Error& error) {
  Alarm("range {}: {}; {}", Raw(id_), error.message,
        opened_with_.cohort.size() > 1
            ? "it will be repaired from a peer"
            : "there is no peer to repair it from, so nothing is changed");
}

}  // namespace spinnaker
