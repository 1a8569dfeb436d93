#include "engine/log/appender.h"

#include <algorithm>

#include "engine/base/check.h"
#include "engine/base/rare_path.h"

namespace spinnaker::wal {
namespace {

constexpr size_t kMaxRecordFieldBytes = 6;  // The kind and the range.
constexpr size_t kMinFragmentRoom = kMaxEntryFieldBytes + 16;

}  // namespace

LogTicket Appender::Give(const Entry& entry) {
  ++given_;
  GiveWithoutTicket(entry);
  return given_;
}

void Appender::GiveWithoutTicket(const Entry& entry) {
  if (backlog_.empty() && Put(entry)) {
    placed_ = given_;
  } else {
    SPIN_RARE("log.backlog");
    Enqueue(entry);
  }
}

LogTicket Appender::GiveTicketAlone() {
  ++given_;
  if (backlog_.empty()) {
    placed_ = given_;
  } else {
    Enqueue(std::nullopt);
  }
  return given_;
}

void Appender::Enqueue(const std::optional<Entry>& entry) {
  Waiting& waiting = backlog_.emplace_back(Waiting{entry, {}, given_});
  if (entry) {
    waiting.bytes = entry->bytes;
    waiting.entry->bytes = waiting.bytes;
  }
  backlog_bytes_ += kMaxRecordFieldBytes + waiting.bytes.size();
}

void Appender::DrainBacklog() {
  for (; !backlog_.empty(); backlog_.pop_front()) {
    const Waiting& waiting = backlog_.front();
    if (waiting.entry && !Put(*waiting.entry)) {
      return;
    }
    placed_ = waiting.ticket;
    backlog_bytes_ -= kMaxRecordFieldBytes + waiting.bytes.size();
  }
  if (leave_ != 0 && leave_ == contents_.segments.rbegin()->first && MakeRoom(1) &&
      leave_ == contents_.segments.rbegin()->first) {
    writer_.Close(true);
    MakeRoom(1);
  }
}

void Appender::LeaveSegment(Generation generation) { leave_ = std::max(leave_, generation); }

bool Appender::Put(const Entry& entry) {
  if (entry.kind == EntryKind::kRecord) {
    return PutRecord(entry);
  }
  if (!MakeRoom(kMaxEntryFieldBytes)) {
    return false;
  }
  std::optional<Generation> unpins;
  if (entry.kind == EntryKind::kSkip || entry.kind == EntryKind::kReset ||
      entry.kind == EntryKind::kForget) {
    const RangeState& range = contents_.ranges[entry.range];
    SPIN_CHECK(entry.kind != EntryKind::kSkip || (entry.last.sequence == range.last.sequence &&
                                                  entry.lsn.sequence - 1 < entry.last.sequence));
    unpins = range.index.OldestAfter(range.released);
    space_.NotePinsChanged();
  }
  const Place start = writer_.place();
  Encode(entry);
  Finish(entry, start, unpins);
  space_.NoteGrowth();
  return true;
}

bool Appender::PutRecord(const Entry& entry) {
  const RangeState& range = contents_.ranges[entry.range];
  const Sequence sequence = entry.lsn.sequence;
  SPIN_CHECK(sequence - 1 <= range.last.sequence);
  const bool moving = sequence <= range.last.sequence;
  const Run* old = moving ? range.index.Find(sequence) : nullptr;
  SPIN_CHECK(old == nullptr || old->epoch == entry.lsn.epoch);
  // A copy that nobody needs would only use up the reserve, as when a request is repeated.
  if (moving && split_bytes_ == 0 &&
      (old == nullptr || old->generation > space_.asked() || sequence <= range.released)) {
    return true;
  }
  const auto unpins = old == nullptr ? std::nullopt : std::optional(old->generation);

  const size_t whole = kMaxRecordFieldBytes + entry.bytes.size();
  if (!MakeRoom(std::min(whole, kMinFragmentRoom))) {
    return false;
  }
  Place start = writer_.place();
  if (split_bytes_ == 0 && whole <= writer_.room()) {
    Encode(entry);
  } else if (PutFragments(entry)) {
    start = split_start_;
  } else {
    return false;
  }
  Finish(entry, start, unpins);
  writer_.CountRecord();
  if (moving) {
    SPIN_RARE("log.moved_record");
  } else {
    space_.NoteGrowth();
  }
  return true;
}

bool Appender::PutFragments(const Entry& entry) {
  Entry fragment = entry;
  fragment.kind = EntryKind::kFragment;
  fragment.record_bytes = static_cast<uint32_t>(entry.bytes.size());
  while (split_bytes_ < entry.bytes.size()) {
    if (!MakeRoom(kMinFragmentRoom)) {
      if (split_bytes_ > 0) {
        space_.NoteUnfinished(contents_.geometry.GenerationOf(split_start_.batch));
      }
      return false;
    }
    if (split_bytes_ == 0) {
      split_start_ = writer_.place();
    }
    fragment.offset = static_cast<uint32_t>(split_bytes_);
    fragment.bytes = entry.bytes.substr(split_bytes_, writer_.room() - kMaxEntryFieldBytes);
    Encode(fragment);
    split_bytes_ += fragment.bytes.size();
  }
  split_bytes_ = 0;
  space_.NoteUnfinished(std::nullopt);
  return true;
}

void Appender::Encode(const Entry& entry) {
  fields_.clear();
  EncodeEntryFields(entry, fields_);
  writer_.Add(fields_);
  writer_.Add(entry.bytes);
}

// Until the entry is forced, a recovery would still need the segment that it `unpins`.
void Appender::Finish(const Entry& entry, Place start, std::optional<Generation> unpins) {
  contents_.Apply(entry, start, writer_.place().batch);
  if (unpins) {
    writer_.Hold(*unpins);
    space_.NotePinsChanged();
  }
}

bool Appender::MakeRoom(size_t bytes) {
  if (writer_.room() >= bytes) {
    return true;
  }
  writer_.Close();
  const auto head = contents_.segments.find(contents_.geometry.GenerationOf(writer_.end()));
  if (head == contents_.segments.end()) {
    return StartSegment();
  }
  writer_.Open(head->second.slot, bytes, placed_);
  return true;
}

bool Appender::StartSegment() {
  std::string restated;
  for (const auto& [id, range] : contents_.ranges) {
    EncodeEntryFields({.kind = EntryKind::kRestate,
                       .range = id,
                       .last = range.last,
                       .hard_state = range.hard_state,
                       .has_hard_state = range.has_hard_state,
                       .committed = range.committed,
                       .released = range.released},
                      restated);
  }
  overgrown_ = restated.size() > budget_.max_restated_bytes;
  const auto slot =
      overgrown_ ? std::nullopt : space_.Take(contents_.geometry.GenerationOf(writer_.end()));
  if (!slot) {
    return false;
  }
  writer_.Open(*slot, restated.size() + kMinFragmentRoom, placed_);
  writer_.Add(restated);
  return true;
}

}  // namespace spinnaker::wal
