#include "engine/log/space.h"

#include <algorithm>

#include "engine/base/rare_path.h"

namespace spinnaker::wal {

Space::Space(Contents& contents, const BatchWriter& writer, const Budget& budget,
             const Anchor& anchor)
    : contents_(contents),
      writer_(writer),
      budget_(budget),
      tail_(anchor.tail),
      needed_(anchor.tail),
      grown_to_(writer.end()) {
  for (Slot slot = 0; slot < anchor.slot_limit; ++slot) {
    free_.insert(free_.end(), slot);
  }
  for (const auto& [generation, segment] : contents_.segments) {
    free_.erase(segment.slot);
  }
  FindNeeded();
}

std::optional<Slot> Space::Take(Generation generation) {
  if (free_.empty()) {
    return std::nullopt;
  }
  const Slot slot = free_.extract(free_.begin()).value();
  contents_.segments.emplace(generation, Segment{slot});
  pins_changed_ = true;
  return slot;
}

void Space::NoteUnfinished(std::optional<Generation> start) {
  unfinished_ = start;
  pins_changed_ = true;
}

Generation Space::head() const {
  return contents_.segments.empty() ? tail_ : contents_.segments.rbegin()->first;
}

bool Space::Review(uint64_t backlog_bytes) {
  FindNeeded();
  Retire(backlog_bytes);
  const Generation asked = ChooseAsked(backlog_bytes);
  return asked > std::exchange(asked_, std::max(asked_, asked));
}

void Space::FindNeeded() {
  if (std::exchange(pins_changed_, false)) {
    pinned_ = unfinished_.value_or(head());
    for (const auto& [id, range] : contents_.ranges) {
      pinned_ = std::min(pinned_, range.index.OldestAfter(range.released).value_or(pinned_));
    }
  }
  // The newest restatement that is forced is the only sure copy of the hard state.
  const Generation restated = geometry().GenerationOf(writer_.forced() - 1);
  needed_ = std::max(tail_, std::min({pinned_, restated, writer_.oldest_held().value_or(pinned_)}));
}

void Space::Retire(uint64_t backlog_bytes) {
  const uint64_t wanted = budget_.spare_segments + backlog_bytes / geometry().segment_bytes;
  const Generation before = tail_;
  for (; tail_ < needed_ &&
         (free_.size() + retiring_.size() < wanted || needed_ - tail_ > budget_.retained_segments);
       ++tail_) {
    if (const auto segment = contents_.segments.extract(tail_)) {
      retiring_.emplace_back(tail_, segment.mapped().slot);
    }
  }
  if (tail_ != before) {
    SPIN_RARE("log.recycle");
    for (auto& [id, range] : contents_.ranges) {
      range.index.DropBefore(tail_);
    }
  }
}

void Space::FreeBefore(Generation durable_tail) {
  while (!retiring_.empty() && retiring_.front().first < durable_tail) {
    free_.insert(retiring_.front().second);
    retiring_.erase(retiring_.begin());
  }
}

Generation Space::ChooseAsked(uint64_t backlog_bytes) const {
  // Moves alone do not crowd the log, or records that stay uncommitted would circle for ever.
  const bool full = span_bytes() + backlog_bytes > budget_.full_bytes;
  const Position end = full ? writer_.end() + backlog_bytes : grown_to_;
  const Generation crowding =
      end > budget_.crowded_bytes ? geometry().GenerationOf(end - budget_.crowded_bytes - 1) : 0;
  const Generation wanted = std::min(std::max(crowding, evict_), unfinished_.value_or(head()) - 1);

  // The budget allows for one spare copy of a record, so none moves again before its old place
  // is free.
  for (auto segment = contents_.segments.upper_bound(asked_);
       segment != contents_.segments.end() && segment->first <= wanted; ++segment) {
    if (segment->second.moved_from >= needed_) {
      return segment->first - 1;
    }
  }
  return wanted;
}

std::vector<std::pair<RangeId, Sequence>> Space::Pins() const {
  std::vector<std::pair<RangeId, Sequence>> pins;
  for (const auto& [id, range] : contents_.ranges) {
    Sequence through = 0;
    for (const Run& run : range.index.After(range.released)) {
      through = run.generation <= asked_ ? run.last : through;
    }
    if (through != 0) {
      pins.emplace_back(id, through);
    }
  }
  return pins;
}

}  // namespace spinnaker::wal
