#pragma once

#include <cstdint>
#include <optional>
#include <set>
#include <utility>
#include <vector>

#include "engine/log/batch_writer.h"
#include "engine/log/budget.h"
#include "engine/log/contents.h"

namespace spinnaker::wal {

// Decides which segments are needed, which to ask back from the ranges, and which slots are free.
// Segments are retired oldest first, and a slot is free once the anchor says so durably.
class Space {
 public:
  Space(Contents& contents, const BatchWriter& writer, const Budget& budget, const Anchor& anchor);

  // Gives the head the lowest free slot.
  std::optional<Slot> Take(Generation generation);

  void NotePinsChanged() { pins_changed_ = true; }
  void NoteUnfinished(std::optional<Generation> start);  // Of a record that is half placed.
  void NoteGrowth() { grown_to_ = writer_.end(); }       // By something other than a move.
  void Evict(Generation generation) { evict_ = std::max(evict_, generation); }

  // Retires what it can and needs to. True if more segments are asked for than before.
  bool Review(uint64_t backlog_bytes);

  void FreeBefore(Generation durable_tail);

  // For each range with records in the segments that are asked for, the last such record.
  [[nodiscard]] std::vector<std::pair<RangeId, Sequence>> Pins() const;

  [[nodiscard]] Generation tail() const { return tail_; }
  [[nodiscard]] Generation needed() const { return needed_; }  // The oldest.
  [[nodiscard]] Generation asked() const { return asked_; }    // The newest.
  [[nodiscard]] uint64_t span_bytes() const { return writer_.end() - geometry().StartOf(needed_); }

 private:
  [[nodiscard]] const Geometry& geometry() const { return contents_.geometry; }
  [[nodiscard]] Generation head() const;
  void FindNeeded();
  void Retire(uint64_t backlog_bytes);
  [[nodiscard]] Generation ChooseAsked(uint64_t backlog_bytes) const;

  Contents& contents_;
  const BatchWriter& writer_;
  const Budget& budget_;

  std::set<Slot> free_;
  std::vector<std::pair<Generation, Slot>> retiring_;
  Generation tail_;
  Generation needed_;
  Generation pinned_ = 0;  // The oldest that a range pinned when that was last worked out.
  bool pins_changed_ = true;
  std::optional<Generation> unfinished_;
  Generation asked_ = 0;
  Generation evict_ = 0;
  Position grown_to_;
};

}  // namespace spinnaker::wal
