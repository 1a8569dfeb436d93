#include "consensus/range/state_machine.h"

#include <utility>

#include "consensus/range/range_state.h"
#include "engine/base/check.h"
#include "engine/base/checksum.h"
#include "engine/base/logging.h"
#include "engine/base/rare_path.h"
#include "engine/base/text.h"
#include "engine/store/ranges_directory.h"

namespace spinnaker {
namespace {

constexpr size_t kKeptDigests = 4;

}  // namespace

Result<RangeStateMachine::Loaded> RangeStateMachine::Load(const RangeRoute& route) {
  Loaded loaded{.descriptor = DescriptorOf(route), .lost_descriptor = route.generation > 0};
  if (!range_.store->flushed_state().empty()) {
    SPIN_ASSIGN(loaded, LoadFlushed());
  }
  has_peers_ = loaded.descriptor.cohort.size() > 1;
  return loaded;
}

Result<RangeStateMachine::Loaded> RangeStateMachine::LoadFlushed() {
  const RangeId id = range_.id;
  std::optional<RangeState> state = RangeState::Decode(range_.store->flushed_state());
  if (!state) {
    return Fail(Code::kInvalid, fmt::format("the manifest of range {} is of a format that this "
                                            "build cannot read; use a newer Spinnaker",
                                            Raw(id)));
  }
  if (const RangeState::Owner own{range_.view().routes.cluster, id}; state->owner != own) {
    return Fail(Code::kInvalid,
                fmt::format("{} belongs to range {} of cluster {}, not range {} of cluster {}; put "
                            "this node's own directory back, or move that one away to have the "
                            "replica rebuilt from its peers",
                            RangeDirectory(range_.environment.options.data_dir, id),
                            Raw(state->owner.range), ToString(state->owner.cluster), Raw(id),
                            ToString(own.cluster)));
  }
  retries_ = std::move(state->retries);
  return Loaded{std::move(state->descriptor), state->born_sound};
}

std::string RangeStateMachine::Encode(const Descriptor& descriptor) const {
  return RangeState::Encode({range_.view().routes.cluster, range_.id}, descriptor, false, retries_);
}

void RangeStateMachine::OnInstalled(std::optional<Lsn> lsn) {
  const Result<Loaded> loaded = lsn ? LoadFlushed() : Loaded{range_.replica.descriptor()};
  if (!loaded) {
    range_.environment.control.Halt(Fail(loaded.error()));
    return;
  }
  observer_.OnInstalled();
  range_.replica.OnInstalled(lsn, loaded->descriptor);
  range_.touch();
}

std::optional<FormatVersion> RangeStateMachine::FormatOf(RecordView record) {
  switch (record.kind()) {
    case RecordKind::kWrite:
      if (DecodeWrite(record.body(), write_)) {
        return spinnaker::FormatOf(write_.result);
      }
      break;
    case RecordKind::kDescribe: {
      Decoder in(record.body());
      Descriptor::DecodeFrom(in);
      return in.ok() ? std::optional(FormatVersion::k1) : std::nullopt;
    }
    case RecordKind::kOpenEpoch:
    case RecordKind::kCheck:
    case RecordKind::kFlush:
      return FormatVersion::k1;
  }
  return std::nullopt;
}

Status RangeStateMachine::CheckRecovered(RecordView record) {
  if (FormatOf(record)) {
    return {};
  }
  return Fail(Code::kInvalid,
              fmt::format("the log has a record that this build cannot apply, at LSN {} of range "
                          "{}; use a newer Spinnaker",
                          ToString(record.lsn()), Raw(range_.id)));
}

bool RangeStateMachine::CanApply(RecordView record) {
  const std::optional<FormatVersion> format = FormatOf(record);
  if (format && *format <= range_.view().format) [[likely]] {
    return true;
  }
  if (std::exchange(refused_, record.lsn()) == record.lsn()) {
    return false;
  }
  if (format) {
    Info("range {}: LSN {} waits until this node has saved format version {}", Raw(range_.id),
         ToString(record.lsn()), Raw(*format));
  } else {
    Alarm("range {}: refusing LSN {}, which this build cannot apply; install the leader's release",
          Raw(range_.id), ToString(record.lsn()));
  }
  return false;
}

void RangeStateMachine::Apply(RecordView record) {
  const Lsn lsn = record.lsn();
  if (record.kind() == RecordKind::kWrite) [[likely]] {
    SPIN_CHECK(DecodeWrite(record.body(), write_));
    retries_.Record(lsn.sequence, write_);
    range_.store->Apply(lsn, write_.mutations);
    observer_.OnWriteApplied(lsn.sequence, write_);
    return;
  }
  range_.store->Apply(lsn, {});
  if (record.kind() == RecordKind::kCheck && !replaying_) {
    StartDigest(lsn.sequence);
  } else if (record.kind() == RecordKind::kFlush && !replaying_) {
    observer_.OnFlushApplied();
  } else if (lsn == range_.replica.descriptor().split) {
    Split();
  }
}

// The child's store shares the tables, and starts with a copy of the table of retries.
void RangeStateMachine::Split() {
  SPIN_RARE("split.applied");
  const Replica& replica = range_.replica;
  const Descriptor& parent = replica.descriptor();
  const Descriptor child = parent.Child();
  Info("range {}: range {} takes its keys from {} on", Raw(range_.id), Raw(parent.child),
       DescribeRow(child.span.from));
  const SplitOrigin origin{replica.leader(),
                           replica.leader() != kNoNode && replica.promised() == parent.split.epoch};
  const auto done = [this, parent, origin](const Status& split) {
    if (!split) {
      range_.environment.control.Halt(split);
      return;
    }
    splitting_ = false;
    range_.environment.control.OnSplit(range_.id, parent, origin);
    observer_.OnSplitDone();
    range_.replica.OnSplitDone();
    range_.touch();
  };
  splitting_ = true;
  range_.store->Split(child.span.from,
                      RangeDirectory(range_.environment.options.data_dir, parent.child),
                      RangeState::Encode({range_.view().routes.cluster, parent.child}, child,
                                         replica.sound(), retries_),
                      lifetime_.Bind(done));
}

bool RangeStateMachine::MissedSplit() const {
  const Descriptor& latest = range_.replica.latest_descriptor();
  if (latest.generation >= range_.replica.published_generation()) {
    return false;
  }
  const RangeRoute* route = range_.view().routes.FindRange(range_.id);
  return route != nullptr && route->span != latest.span;
}

// A copy that has missed a move goes on with the cohort that the cluster map has.
void RangeStateMachine::Rebase(Lsn lsn) {
  Descriptor descriptor = range_.replica.descriptor();
  const RangeRoute* route = range_.view().routes.FindRange(range_.id);
  if (route != nullptr && route->generation > descriptor.generation && !MissedSplit()) {
    descriptor.generation = route->generation;
    descriptor.cohort = route->cohort;
  }
  const auto rebased = lifetime_.Bind([this, lsn](const Status& done) {
    if (!done) {
      Alarm("range {}: cannot recover: {}", Raw(range_.id), done.error().message);
    }
    OnInstalled(done ? std::optional(lsn) : std::nullopt);
  });
  range_.store->Rebase(lsn, rebased, Encode(descriptor));
}

void RangeStateMachine::StartDigest(Sequence sequence) {
  if (digests_.size() == kKeptDigests) {
    digests_.erase(digests_.begin());
  }
  digests_.emplace(sequence, Fail(Code::kUnavailable, "the digest is being computed"));
  range_.store->ComputeDigest(
      lifetime_.Bind([this, sequence, state = Checksum(SaveState())](Result<Store::Digest> digest) {
        if (digest) {
          digest->hash ^= state;
        }
        if (digests_.contains(sequence)) {
          digests_.at(sequence) = std::move(digest);
        }
      }));
}

Result<Store::Digest> RangeStateMachine::DigestAt(Sequence sequence) const {
  if (digests_.contains(sequence)) {
    return digests_.at(sequence);
  }
  if (sequence > range_.replica.committed().sequence) {
    return Fail(Code::kUnavailable, "the replica has not reached that LSN");
  }
  return Fail(Code::kNotFound, "the replica has passed that LSN without a digest; check again");
}

void RangeStateMachine::OnDamaged(const Error& error) {
  Alarm("range {}: {}; {}", Raw(range_.id), error.message,
        has_peers_ ? "it will be repaired from a peer"
                   : "there is no peer to repair it from, so nothing is changed");
}

}  // namespace spinnaker
