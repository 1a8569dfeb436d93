#include "engine/log/contents.h"

#include <algorithm>

namespace spinnaker::wal {
namespace {

void ApplyRecord(Contents& contents, RangeState& range, const Entry& entry, Place start,
                 Position last_batch) {
  const Sequence sequence = entry.lsn.sequence;
  const bool moved = sequence <= range.last.sequence;
  if (!moved) {
    range.last = entry.lsn;
  }
  if (entry.bytes.empty()) {
    return;
  }
  const Generation generation = contents.geometry.GenerationOf(start.batch);
  if (const Run* old = moved ? range.index.Find(sequence) : nullptr) {
    Generation& moved_from = contents.segments.at(generation).moved_from;
    moved_from = std::max(moved_from, std::min(old->generation, generation - 1));
  }
  range.index.Add({sequence, sequence, entry.lsn.epoch, generation, start, last_batch,
                   static_cast<uint32_t>(entry.bytes.size())});
}

void ApplySkip(RangeState& range, Sequence first) {
  range.index.DropFrom(first);
  const Run* before = range.index.Find(first - 1);
  range.last = {before == nullptr ? Epoch{} : before->epoch, first - 1};
  range.committed = std::min(range.committed, first - 1);
}

}  // namespace

void Contents::Apply(const Entry& entry, Place start, Position last_batch) {
  RangeState& range = ranges[entry.range];
  switch (entry.kind) {
    case EntryKind::kRecord:
    case EntryKind::kFragment:
      ApplyRecord(*this, range, entry, start, last_batch);
      break;
    case EntryKind::kSkip:
      ApplySkip(range, entry.lsn.sequence);
      break;
    case EntryKind::kReset:
      range.index.Clear();
      range.last = entry.lsn;
      range.committed = std::min(range.committed, entry.lsn.sequence);
      range.released = entry.lsn.sequence;
      break;
    case EntryKind::kHardState:
      range.hard_state = entry.hard_state;
      range.has_hard_state = true;
      break;
    case EntryKind::kProgress:
      range.committed = entry.committed;
      range.released = std::max(range.released, entry.released);
      break;
    case EntryKind::kRestate:
      range.hard_state = entry.hard_state;
      range.has_hard_state = entry.has_hard_state;
      range.last = entry.last;
      range.committed = entry.committed;
      range.released = entry.released;
      break;
    case EntryKind::kForget:
      ranges.erase(entry.range);
      break;
  }
}

}  // namespace spinnaker::wal
