#include "engine/log/entry.h"

#include "engine/base/coding.h"

namespace spinnaker::wal {
namespace {

void TakeWholeRecord(Decoder& in, Entry& entry) {
  std::string_view rest = in.rest();
  if (const auto record = TakeRecord(rest)) {
    entry.lsn = record->lsn();
    entry.bytes = in.Take(record->bytes().size());
  } else {
    in.Reject();
  }
}

void TakeFragment(Decoder& in, Entry& entry) {
  entry.lsn = in.GetLsn();
  entry.record_bytes = in.Varint<uint32_t>();
  entry.offset = in.Varint<uint32_t>();
  entry.bytes = in.Bytes();
  if (entry.record_bytes > kMaxRecordBytes ||
      entry.offset + entry.bytes.size() > entry.record_bytes) {
    in.Reject();
  }
}

bool HasHardState(EntryKind kind) {
  return kind == EntryKind::kHardState || kind == EntryKind::kRestate;
}
bool HasLast(EntryKind kind) { return kind == EntryKind::kSkip || kind == EntryKind::kRestate; }
bool HasProgress(EntryKind kind) {
  return kind == EntryKind::kProgress || kind == EntryKind::kRestate;
}

}  // namespace

void EncodeEntryFields(const Entry& entry, std::string& out) {
  Encoder encoder(out);
  encoder.Varint(entry.kind).Varint(entry.range);
  if (entry.kind == EntryKind::kRecord) {
    return;
  }
  if (entry.kind <= EntryKind::kReset) {
    encoder.Put(entry.lsn);
  }
  if (entry.kind == EntryKind::kFragment) {
    encoder.Varint(entry.record_bytes).Varint(entry.offset).Varint(entry.bytes.size());
  }
  if (HasLast(entry.kind)) {
    encoder.Put(entry.last);
  }
  if (HasHardState(entry.kind)) {
    encoder.Varint(entry.hard_state.promised)
        .Varint(entry.hard_state.sound)
        .Varint(entry.hard_state.acks_from_memory);
  }
  if (entry.kind == EntryKind::kRestate) {
    encoder.Varint(entry.has_hard_state);
  }
  if (HasProgress(entry.kind)) {
    encoder.Varint(entry.committed).Varint(entry.released);
  }
}

std::optional<Entry> TakeEntry(std::string_view& payload) {
  Decoder in(payload);
  Entry entry{in.Choice(EntryKind::kForget), in.Varint<RangeId>()};
  if (entry.kind == EntryKind::kRecord) {
    TakeWholeRecord(in, entry);
  } else if (entry.kind == EntryKind::kFragment) {
    TakeFragment(in, entry);
  } else if (entry.kind <= EntryKind::kReset) {
    entry.lsn = in.GetLsn();
  }
  if (HasLast(entry.kind)) {
    entry.last = in.GetLsn();
  }
  if (HasHardState(entry.kind)) {
    entry.hard_state = {in.Varint<Epoch>(), in.Varint<bool>(), in.Varint<bool>()};
  }
  if (entry.kind == EntryKind::kRestate) {
    entry.has_hard_state = in.Varint<bool>();
  }
  if (HasProgress(entry.kind)) {
    entry.committed = in.Varint();
    entry.released = in.Varint();
  }
  if (!in.ok() || (entry.kind <= EntryKind::kSkip && entry.lsn.sequence == 0)) {
    return std::nullopt;
  }
  payload = in.rest();
  return entry;
}

std::optional<Entry> RecordJoiner::Add(const Entry& fragment, Place place) {
  if (fragment.offset == 0) {
    range_ = fragment.range;
    lsn_ = fragment.lsn;
    start_ = place;
    bytes_.reserve(fragment.record_bytes);
    bytes_.assign(fragment.bytes);
  } else if (fragment.range == range_ && fragment.lsn == lsn_ && fragment.offset == bytes_.size()) {
    bytes_.append(fragment.bytes);
  } else {
    Forget();
  }
  if (fragment.offset + fragment.bytes.size() < fragment.record_bytes) {
    return std::nullopt;
  }
  Entry joined{.range = fragment.range, .lsn = fragment.lsn};
  std::string_view rest = bytes_;
  if (const auto record = TakeRecord(rest); record && rest.empty() && record->lsn() == joined.lsn) {
    joined.bytes = record->bytes();
  }
  return joined;
}

}  // namespace spinnaker::wal
