#include "tools/node/range.h"

#include <algorithm>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/checksum.h"
#include "engine/base/logging.h"
#include "engine/base/rare_path.h"
#include "tools/node/identity.h"

namespace spinnaker {
namespace {

constexpr size_t kKeptDigests = 4;

}  // namespace

Range::Range(const ShardContext& shard, const RangeRoute& route)
    : shard_(shard),
      route_(route),
      replica_(shard.self.id, route.cohort, shard.options.replica, *this) {
  if (shard.coordinator != nullptr) {
    election_.emplace(*shard.coordinator,
                      Election::Seat{shard.self.map.cluster, route.id, route.cohort, shard.self.id,
                                     shard.loop.Random()},
                      static_cast<Election::Observer&>(*this));
  }
}

Status Range::OpenStore(Storage& storage) {
  const std::string directory =
      fmt::format("{}/{}", RangesDirectory(shard_.options.data_dir), Raw(route_.id));
  SPIN_ASSIGN(store_, storage.Open(directory, route_.span, *this));
  service_.emplace(shard_, route_.span, replica_, *store_, retries_, [this] { Touch(); });
  shipping_.emplace(
      shard_, route_.id, replica_, *store_, [this] { ReloadRetries(); }, [this] { Touch(); });
  return LoadRetries();
}

Status Range::LoadRetries() {
  std::optional<RetryTable> table = RetryTable::Decode(store_->flushed_state());
  if (!table) {
    return Fail(Code::kInvalid, fmt::format("range {} has a table of retries in a format that this "
                                            "build cannot read; use a newer Spinnaker",
                                            Raw(route_.id)));
  }
  retries_ = *std::move(table);
  return {};
}

void Range::ReloadRetries() {
  if (const Status loaded = LoadRetries(); !loaded) {
    shard_.halt(loaded.error());
  }
}

void Range::Recover(RecoveredRange recovered) {
  replica_.Recover({recovered.vows.promised, recovered.vows.sound, store_->flushed(),
                    recovered.committed, std::move(recovered.records)},
                   shard_.loop.Now());
  recovered_ = true;
  ReleaseLog();
}

void Range::SaveVowsOfRunning(bool running) {
  acks_from_memory_ = running && shard_.options.replica.durability == Durability::kMemory;
  SaveVows(replica_.promised(), replica_.sound());
}

void Range::Touch() {
  if (!std::exchange(touched_, true)) {
    shard_.loop.Defer(lifetime_.Bind([this] { EndTurn(shard_.loop.Now()); }));
  }
}

void Range::EndTurn(Instant now) {
  service_->Resume();
  touched_ = false;
  replica_.Transmit(now);
}

void Range::Tick(Instant now) {
  replica_.Tick(now);
  service_->Tick(now);
  shipping_->Tick(now);
  if (!touched_) {
    touched_ = true;
    EndTurn(now);
  }
}

void Range::Receive(NodeId from, const PeerMessage& message) {
  if (const auto* parcel = std::get_if<Parcel>(&message)) {
    shipping_->OnParcel(from, *parcel);
  } else {
    replica_.Receive(from, message, shard_.loop.Now());
  }
  Touch();
}

void Range::OnLinkUp(NodeId peer) {
  replica_.OnLinkUp(peer);
  Touch();
}

void Range::OnLinkLost(NodeId peer) {
  shipping_->OnLinkLost(peer);
  replica_.OnLinkLost(peer);
}

void Range::OnForced(LogTicket through) {
  if (replica_.awaits_force()) {
    replica_.OnForced(through);
    ReleaseLog();
    Touch();
  }
}

// A leader's tables may run ahead of its own log, and so may a shipment that is being installed.
void Range::ReleaseLog() {
  const Sequence through =
      std::min({store_->flushed().sequence, replica_.committed().sequence, replica_.forced()});
  if (through > released_) {
    released_ = through;
    shard_.log->Release(route_.id, through);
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
    shard_.log->Append(route_.id, replica_.queue().At(next));
  }
}

void Range::OnRoundChanged() { election_->OnChanged(); }

void Range::Retire() {
  replica_.Retire();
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
  store_->ComputeDigest(lifetime_.Bind(
      [this, sequence, retries = Checksum(retries_.Encode())](Result<Store::Digest> digest) {
        if (digest) {
          digest->hash ^= retries;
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

void Range::Send(NodeId to, const PeerMessage& message) {
  shard_.peers->Send(to, route_.id, message);
}

bool Range::LinkIsUp(NodeId to) const { return shard_.peers->IsUp(to); }
bool Range::LinkHasRoom(NodeId to) const { return shard_.peers->HasRoom(to); }

Range::Ticket Range::Append(RecordView record) { return shard_.log->Append(route_.id, record); }

Range::Ticket Range::Skip(Lsn first, Lsn last) {
  Info("range {}: skipping LSNs {} to {}, which were never committed", Raw(route_.id),
       ToString(first), ToString(last));
  return shard_.log->Skip(route_.id, first, last);
}

Range::Ticket Range::ResetLog(Lsn flushed) {
  released_ = flushed.sequence;
  return shard_.log->Reset(route_.id, flushed);
}

Range::Ticket Range::SaveVows(Epoch promised, bool sound) {
  return shard_.log->SaveVows(route_.id, {promised, sound, acks_from_memory_});
}

void Range::SaveCommitted(Sequence committed) { shard_.log->NoteCommitted(route_.id, committed); }

void Range::ReadLog(NodeId follower, Sequence first, Sequence last) {
  shard_.log->Read(route_.id, first, last, shard_.options.replica.proposal_bytes,
                   lifetime_.Bind([this, follower, first](const Result<std::string>& run) {
                     if (!run && run.error().code != Code::kNotFound) {
                       Warn("range {}: {}", Raw(route_.id), run.error().message);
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

void Range::Rebase(Lsn lsn) {
  store_->Rebase(lsn, lifetime_.Bind([this, lsn](const Status& done) {
    if (!done) {
      Alarm("range {}: cannot recover: {}", Raw(route_.id), done.error().message);
    }
    replica_.OnInstalled(done ? std::optional(lsn) : std::nullopt);
    Touch();
  }));
}

bool Range::CoordinatorIsUp() const {
  return !election_ || shard_.membership->state() == Membership::State::kConnected;
}

void Range::ReadHighestRound() { election_->ReadHighestRound(); }

void Range::OpenRound(Epoch known, Epoch spent) {
  if (election_) {
    election_->Open(known, spent);
  } else {
    shard_.loop.Defer(lifetime_.Bind([this, spent] { OnRoundOpen(Next(spent)); }));
  }
}

void Range::Stand(const Standing& standing) {
  if (election_) {
    election_->Stand(standing.round,
                     {standing.last, standing.committed, standing.sound, standing.reluctant},
                     standing.alone);
  } else {
    shard_.loop.Defer(lifetime_.Bind([this, round = standing.round] { OnWon(round); }));
  }
}

void Range::Withdraw() {
  if (election_) {
    election_->Withdraw();
  }
}

void Range::OnRoleChanged(std::string_view reason) {
  if (const NodeRoute* leader = shard_.self.map.FindNode(replica_.leader())) {
    Info("range {}: {} in epoch {}, since {}", Raw(route_.id),
         replica_.leads() ? "leader" : "follower of " + leader->name, Raw(replica_.promised()),
         reason);
  } else if (election_) {
    Info("range {}: without a leader, since {}", Raw(route_.id), reason);
  }
  service_->OnRoleChanged();
  shipping_->OnRoleChanged();
  Touch();
}

void Range::OnDamaged(const Error& error) {
  Alarm("range {}: {}; {}", Raw(route_.id), error.message,
        route_.cohort.size() > 1 ? "it will be repaired from a peer"
                                 : "there is no peer to repair it from, so nothing is changed");
}

void Range::OnHighestRound(Epoch round) {
  Warn(
      "range {}: this replica may have forgotten writes, so it does not vote until it has caught "
      "up",
      Raw(route_.id));
  replica_.OnHighestRound(round);
}

void Range::OnRoundOpen(Epoch round) { replica_.OnRoundOpen(round); }
void Range::OnRoundClosed(Epoch round, NodeId leader) { replica_.OnRoundClosed(round, leader); }
void Range::OnWon(Epoch round) { replica_.OnWon(round); }

}  // namespace spinnaker
