#include "engine/log/replay.h"

namespace spinnaker::wal {

Replay::Replay(const Geometry& geometry, const std::map<RangeId, Lsn>& flushed)
    : contents_{geometry} {
  for (const auto& [range, lsn] : flushed) {
    tails_[range].flushed = lsn;
  }
}

void Replay::OnSegment(Generation generation, Slot slot) {
  contents_.segments.try_emplace(generation, Segment{slot});
  // The segment before may have held only fragments, which end no restatement.
  gap_ = std::exchange(gap_ahead_, std::nullopt);
}

void Replay::OnGap(Position from) {
  if (!contents_.segments.empty()) {
    gap_ahead_ = from;
    // A range that is not restated was forgotten in the gap.
    before_gap_ = std::exchange(contents_.ranges, {});
  }
}

void Replay::OnEntry(const Entry& entry, Place start, Position last_batch) {
  const auto found = tails_.find(entry.range);
  Tail* tail = found == tails_.end() ? nullptr : &found->second;
  if (tail != nullptr && !HasRange(entry.range) && !(gap_ && entry.kind == EntryKind::kRestate)) {
    *tail = {tail->flushed};
    tail->cut_off = entry.kind == EntryKind::kRestate && entry.released > tail->flushed.sequence;
  }
  if (entry.kind != EntryKind::kRestate) {
    gap_.reset();
  } else if (gap_) {
    BridgeGap(entry, tail);
  }
  contents_.Apply(entry, start, last_batch);
  if (tail != nullptr) {
    Follow(entry, *tail);
  }
}

// Logs that end in the same LSN are the same. Otherwise the gap may hide a Skip() of any record
// that came before it.
void Replay::BridgeGap(const Entry& restated, Tail* tail) {
  auto before = before_gap_.extract(restated.range);
  if (before && before.mapped().last == restated.last && restated.last.epoch != Epoch{}) {
    contents_.ranges.insert(std::move(before));
    return;
  }
  if (tail != nullptr) {
    tail->records.clear();
    tail->diverges = false;
    if (!tail->first_loss && restated.last.sequence > tail->flushed.sequence) {
      tail->first_loss = gap_;
    }
  }
}

void Replay::Follow(const Entry& entry, Tail& tail) {
  const Sequence flushed = tail.flushed.sequence;
  const auto witness = [&](Lsn lsn) {
    if (lsn.sequence == flushed && lsn.epoch != Epoch{}) {
      tail.diverges = lsn != tail.flushed;
    }
  };
  if (entry.kind == EntryKind::kRecord) {
    witness(entry.lsn);
    if (entry.lsn.sequence > flushed && !entry.bytes.empty() &&
        (!tail.cut_off || tail.records.empty())) {  // The first tells Evaluate() its epoch.
      tail.records.try_emplace(tail.records.end(), entry.lsn.sequence, entry.bytes);
    }
  } else if (entry.kind == EntryKind::kSkip) {
    tail.records.erase(tail.records.lower_bound(entry.lsn.sequence), tail.records.end());
    tail.diverges = tail.diverges && entry.lsn.sequence > flushed;
  } else if (entry.kind == EntryKind::kReset) {
    tail = {tail.flushed};
    witness(entry.lsn);
  } else if (entry.kind == EntryKind::kRestate) {
    witness(entry.last);
  }
}

Replay::Coverage Replay::Evaluate(RangeId range) const {
  const Tail& tail = tails_.at(range);
  if (!HasRange(range)) {
    return tail.flushed.sequence == 0 ? Coverage::kWhole : Coverage::kSuperseded;
  }
  const Sequence last = contents_.ranges.at(range).last.sequence;
  const auto& records = tail.records;
  if (last < tail.flushed.sequence || tail.diverges ||
      (!records.empty() && RecordView(records.begin()->second).lsn().epoch < tail.flushed.epoch)) {
    return Coverage::kSuperseded;
  }
  const bool whole = records.size() == last - tail.flushed.sequence &&
                     (records.empty() || records.rbegin()->first == last);
  return whole ? Coverage::kWhole : Coverage::kIncomplete;
}

std::vector<std::string> Replay::TakeRecords(RangeId range) {
  auto records = std::exchange(tails_.at(range).records, {});
  if (!HasRange(range)) {
    return {};
  }
  std::vector<std::string> run;
  run.reserve(records.size());
  for (auto& [sequence, record] : records) {
    run.push_back(std::move(record));
  }
  return run;
}

}  // namespace spinnaker::wal
