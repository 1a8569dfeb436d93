#pragma once

#include <algorithm>
#include <functional>
#include <map>
#include <utility>
#include <vector>

#include "engine/log/entry.h"

namespace spinnaker::wal {

// What has been said of each range, which may be ahead of the entries that have been placed. Its
// progress is gathered here, so that it can ride on the next write.
class Notes {
 public:
  void Recall(RangeId range, Sequence committed, Sequence released) {
    notes_[range] = {committed, released};
  }

  void RaiseCommitted(RangeId range, Sequence to) { Raise(range, &Note::committed, to); }
  void RaiseReleased(RangeId range, Sequence to) { Raise(range, &Note::released, to); }

  // Is shown each entry that is given. It has been placed once `ticket` has.
  void Follow(const Entry& entry, LogTicket ticket) {
    Note& note = notes_[entry.range];
    note.forgotten = entry.kind == EntryKind::kForget;
    if (note.forgotten) {
      note = {.forgotten = true, .cut = ticket};
    } else if (entry.kind == EntryKind::kSkip) {
      note.committed = std::min(note.committed, entry.lsn.sequence - 1);
      note.cut = ticket;
    } else if (entry.kind == EntryKind::kReset) {
      note.committed = std::min(note.committed, entry.lsn.sequence);
      note.released = entry.lsn.sequence;
      note.cut = ticket;
    }
  }

  void TakeUnwritten(const std::function<void(const Entry&)>& give) {
    for (const RangeId range : unwritten_) {
      if (Note& note = notes_[range]; std::exchange(note.unwritten, false)) {
        give({.kind = EntryKind::kProgress,
              .range = range,
              .committed = note.committed,
              .released = note.released});
      }
    }
    unwritten_.clear();
  }

  [[nodiscard]] bool has_unwritten() const { return !unwritten_.empty(); }
  [[nodiscard]] bool IsForgotten(RangeId range) { return notes_[range].forgotten; }

  // The ticket of the last entry that dropped records of the range.
  [[nodiscard]] LogTicket LastCut(RangeId range) { return notes_[range].cut; }

 private:
  struct Note {
    Sequence committed = 0;
    Sequence released = 0;
    bool unwritten = false;
    bool forgotten = false;
    LogTicket cut = 0;
  };

  void Raise(RangeId range, Sequence Note::* field, Sequence to) {
    Note& note = notes_[range];
    if (note.forgotten || to <= note.*field) {
      return;
    }
    note.*field = to;
    if (!std::exchange(note.unwritten, true)) {
      unwritten_.push_back(range);
    }
  }

  std::map<RangeId, Note> notes_;
  std::vector<RangeId> unwritten_;
};

}  // namespace spinnaker::wal
