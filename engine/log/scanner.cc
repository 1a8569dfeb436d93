#include "engine/log/scanner.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/rare_path.h"
#include "engine/log/batch.h"

namespace spinnaker::wal {
namespace {

class Scanner {
 public:
  Scanner(BlockDevice& device, const Superblock& superblock, const ScanOptions& options,
          ScanVisitor& visitor)
      : device_(device),
        superblock_(superblock),
        geometry_(superblock.geometry),
        codec_(superblock),
        options_(options),
        visitor_(visitor),
        reader_(device),
        buffer_(geometry_.segment_bytes) {}

  Result<Scan> Run() {
    scan_.anchors = ReadAnchor(device_, superblock_);
    scan_.anchor = scan_.anchors.newest.value_or(Anchor{.slot_limit = geometry_.segment_count});
    scan_.newest_session = scan_.anchor.session;
    FindSegments();
    if (!scan_.anchors.newest && !heads_.empty()) {
      scan_.anchor.tail = heads_.begin()->first;
    }
    scan_.end = at_ = geometry_.StartOf(scan_.anchor.tail);
    for (bool more = true; more; more = PassBreak()) {
      SPIN_TRY(ReplayIntactBatches());
    }
    scan_.unreadable = reader_.holes();
    for (const auto& [generation, head] : heads_) {
      if (geometry_.StartOf(generation) < scan_.end) {
        scan_.segments.emplace(generation, head.slot);
      } else {
        scan_.stale_slots.push_back(head.slot);
      }
    }
    return std::move(scan_);
  }

 private:
  struct Head {
    Slot slot;
    Session session;
  };

  [[nodiscard]] bool IsStale(const BatchHeader& header) const {
    return header.position >= scan_.anchor.session_start && header.session < scan_.anchor.session;
  }

  [[nodiscard]] bool IsCurrent(const BatchHeader& header) const {
    return !IsStale(header) && header.session >= session_;
  }

  std::optional<BatchHeader> FirstHeader(Slot slot) {
    const uint64_t offset = geometry_.SlotOffset(slot);
    loaded_.reset();
    reader_.Read(offset, {buffer_.data(), kPageBytes});
    return codec_.ParseHeader({buffer_.data(), kPageBytes}, offset);
  }

  // Reads the first block of each slot that was ever in use.
  void FindSegments() {
    std::vector<Slot> blank;
    Slot used = 0;
    for (Slot slot = 0; slot < scan_.anchor.slot_limit; ++slot) {
      const auto header = FirstHeader(slot);
      if (!header) {
        blank.push_back(slot);
      } else if (IsStale(*header)) {
        scan_.stale_slots.push_back(slot);
      } else {
        used = slot + 1;
        NoteSegment(slot, *header);
      }
    }
    // The lowest free slot is always taken first, so only these can have lost their first block.
    for (const Slot slot : blank) {
      if (slot <= used + 1 && !IdentifyByLaterBatches(slot) && !nameless_ &&
          reader_.FirstUnreadable(geometry_.SlotOffset(slot), geometry_.block_bytes)) {
        nameless_ = slot;
      }
    }
  }

  void NoteSegment(Slot slot, const BatchHeader& header) {
    scan_.newest_session = std::max(scan_.newest_session, header.session);
    const Generation generation = geometry_.GenerationOf(header.position);
    if (generation < scan_.anchor.tail) {
      return;
    }
    const auto [known, added] = heads_.try_emplace(generation, Head{slot, header.session});
    if (!added) {
      if (header.session > known->second.session) {
        std::swap(slot, known->second.slot);
        known->second.session = header.session;
      }
      scan_.stale_slots.push_back(slot);
    }
  }

  // A running node may have begun it in a slot that FindSegments() had passed, or stopped short of.
  void FindLateSegment(Generation generation) {
    const Slot limit = ReadAnchor(device_, superblock_).newest.value_or(scan_.anchor).slot_limit;
    for (Slot slot = 0; slot < limit && !heads_.contains(generation); ++slot) {
      const auto header = FirstHeader(slot);
      if (header && IsCurrent(*header) && geometry_.GenerationOf(header->position) == generation) {
        heads_.emplace(generation, Head{slot, header->session});
      }
    }
  }

  // True if the slot holds a segment that is in use.
  bool IdentifyByLaterBatches(Slot slot) {
    std::optional<BatchHeader> newest;
    ForEachHeader(slot, 0, [&](const BatchHeader& header) {
      if (!IsStale(header) && (!newest || std::pair(header.session, header.position) >
                                              std::pair(newest->session, newest->position))) {
        newest = header;
      }
    });
    if (!newest) {
      return false;
    }
    scan_.newest_session = std::max(scan_.newest_session, newest->session);
    const Generation generation = geometry_.GenerationOf(newest->position);
    return generation >= scan_.anchor.tail &&
           heads_.try_emplace(generation, Head{slot, newest->session}).second;
  }

  std::string_view Load(Slot slot) {
    if (std::exchange(loaded_, slot) != slot) {
      reader_.Read(geometry_.SlotOffset(slot), {buffer_.data(), buffer_.size()});
    }
    return {buffer_.data(), buffer_.size()};
  }

  void ForEachHeader(Slot slot, size_t from, const std::function<void(const BatchHeader&)>& visit) {
    const std::string_view bytes = Load(slot);
    for (size_t at = from; at < bytes.size(); at += geometry_.block_bytes) {
      if (const auto header =
              codec_.ParseHeader(bytes.substr(at), geometry_.SlotOffset(slot) + at)) {
        visit(*header);
      }
    }
  }

  [[nodiscard]] std::optional<Slot> SlotOf(Position position) const {
    const auto head = heads_.find(geometry_.GenerationOf(position));
    return head == heads_.end() ? std::nullopt : std::optional(head->second.slot);
  }

  // The batch that belongs at `position`, if it is there and whole.
  std::optional<Batch> BatchAt(Position position) {
    const auto slot = SlotOf(position);
    if (!slot) {
      return std::nullopt;
    }
    const auto batch = codec_.Parse(Load(*slot).substr(position % geometry_.segment_bytes),
                                    geometry_.DeviceOffset(*slot, position));
    if (!batch || batch->header.position != position) {
      return std::nullopt;
    }
    if (!IsCurrent(batch->header)) {
      SPIN_RARE("log.stale_batch");
      return std::nullopt;
    }
    return batch;
  }

  Status ReplayIntactBatches() {
    while (at_ < options_.stop_at) {
      const auto batch = BatchAt(at_);
      if (!batch) {
        break;
      }
      const bool resuming = scan_.batches == 0 || scan_.ends_in_damage;
      if (std::exchange(scan_.ends_in_damage, false)) {
        joiner_.Forget();
        visitor_.OnGap(scan_.end);
      }
      if (resuming || at_ % geometry_.segment_bytes == 0) {
        visitor_.OnSegment(geometry_.GenerationOf(at_), *SlotOf(at_));
      }
      session_ = batch->header.session;
      scan_.newest_session = std::max(scan_.newest_session, session_);
      ++scan_.batches;
      SPIN_ASSIGN(const bool needed, Replay(*batch));
      at_ = codec_.After(batch->header);
      // The fragments of a record that a crash cut short give their space back.
      if (needed || resuming) {
        scan_.end = at_;
      }
    }
    return {};
  }

  // False if the batch holds nothing but a restatement and part of a record.
  Result<bool> Replay(const Batch& batch) {
    bool completed = false;
    bool unfinished = false;
    for (std::string_view rest = batch.payload; !rest.empty();) {
      Place place{at_, static_cast<uint32_t>(batch.payload.size() - rest.size())};
      auto entry = TakeEntry(rest);
      if (!entry) {
        return Fail(Code::kCorrupt,
                    fmt::format("log {} is damaged: the batch at offset {} does not decode",
                                device_.path(), geometry_.DeviceOffset(*SlotOf(at_), at_)));
      }
      if (entry->kind == EntryKind::kFragment) {
        entry = joiner_.Add(*entry, place);
        place = joiner_.start();
      }
      if (!entry) {
        unfinished = true;
        continue;
      }
      completed = completed || entry->kind != EntryKind::kRestate;
      entry->hard_state.sound = entry->hard_state.sound && session_ >= scan_.anchor.sound_from;
      visitor_.OnEntry(*entry, place, at_);
    }
    return completed || !unfinished;
  }

  // Looks at the batches of the last session that lie at or past `at_`.
  bool IsMarkedForced() {
    if (scan_.anchor.forced > at_ || mark_ > at_) {
      return true;
    }
    remains_.reset();
    for (auto head = heads_.lower_bound(geometry_.GenerationOf(at_)); head != heads_.end();
         ++head) {
      const Slot slot = head->second.slot;
      const Position start = geometry_.StartOf(head->first);
      ForEachHeader(slot, std::max(at_, start) - start, [&](const BatchHeader& header) {
        scan_.newest_session = std::max(scan_.newest_session, header.session);
        if (header.position >= at_ && header.session >= std::max(session_, scan_.anchor.session)) {
          mark_ = std::max(mark_, header.forced);
          remains_ = remains_.value_or(geometry_.DeviceOffset(slot, header.position));
        }
      });
    }
    return mark_ > at_;
  }

  // Whether a batch that belongs at `at_` could not be read if it were there. Later blocks do not
  // matter: nothing is acked before all that precedes it is whole.
  bool IsUnreadable() {
    const auto slot = SlotOf(at_);
    if (!slot) {
      return nameless_.has_value();
    }
    const uint64_t offset = geometry_.DeviceOffset(*slot, at_);
    const auto header =
        codec_.ParseHeader(Load(*slot).substr(at_ % geometry_.segment_bytes), offset);
    const bool begun = header && header->position == at_ && IsCurrent(*header);
    return reader_.FirstUnreadable(offset, begun ? codec_.SizeOf(*header) : geometry_.block_bytes)
        .has_value();
  }

  // Decides what the lack of a batch at `at_` means. True if the scan goes on.
  bool PassBreak() {
    if (at_ >= options_.stop_at) {
      return false;
    }
    // The last batches are acked before any mark covers them, so what cannot be read is no tear.
    if (!IsMarkedForced() && !IsUnreadable()) {
      if (!scan_.ends_in_damage && (remains_ || scan_.end < at_)) {
        SPIN_RARE("log.torn_tail");
        const auto slot = SlotOf(scan_.end);
        scan_.torn_offset = slot ? geometry_.DeviceOffset(*slot, scan_.end) : remains_;
      }
      return false;
    }

    // The read may have gone wrong, or a running node may since have written or recycled the place.
    loaded_.reset();
    if (!SlotOf(at_)) {
      FindLateSegment(geometry_.GenerationOf(at_));
    }
    if (BatchAt(at_)) {
      return true;
    }
    const Copies<Anchor> anchors = ReadAnchor(device_, superblock_);
    if (!anchors.newest || anchors.newest->tail <= geometry_.GenerationOf(at_)) {
      NoteDamage();
    }
    scan_.ends_in_damage = true;
    return FindResumption();
  }

  std::string_view Symptom(std::optional<Slot> slot) {
    if (IsUnreadable()) {
      return "a batch cannot be read";
    }
    if (!slot) {
      return "the whole segment is missing";
    }
    const auto block = Load(*slot).substr(at_ % geometry_.segment_bytes, geometry_.block_bytes);
    if (const auto header = codec_.ParseHeader(block, geometry_.DeviceOffset(*slot, at_))) {
      return header->position == at_
                 ? "a batch fails its checksum"
                 : "a batch of an older generation stands where a newer one was written";
    }
    return block.find_first_not_of('\0') == std::string_view::npos
               ? "a batch is zeroed"
               : "the header of a batch is damaged";
  }

  void NoteDamage() {
    const auto slot = SlotOf(at_) ? SlotOf(at_) : nameless_;
    const std::string stream =
        geometry_.streams == 1 ? "" : fmt::format("stream {}, ", geometry_.stream);
    scan_.damage.push_back(
        {at_, slot ? std::optional(geometry_.DeviceOffset(*slot, at_)) : std::nullopt,
         fmt::format("{} ({}segment {})", Symptom(slot), stream, geometry_.GenerationOf(at_))});
  }

  bool FindResumption() {
    const Generation generation = geometry_.GenerationOf(at_);
    while (options_.salvage && SlotOf(at_) && geometry_.BytesLeft(at_) > geometry_.block_bytes) {
      at_ += geometry_.block_bytes;
      if (BatchAt(at_)) {
        return true;
      }
    }
    const auto next = heads_.upper_bound(generation);
    if (next == heads_.end()) {
      return false;
    }
    at_ = geometry_.StartOf(next->first);
    return true;
  }

  BlockDevice& device_;
  const Superblock& superblock_;
  const Geometry& geometry_;
  BatchCodec codec_;
  const ScanOptions& options_;
  ScanVisitor& visitor_;

  TolerantReader reader_;
  AlignedBuffer buffer_;
  std::optional<Slot> loaded_;
  std::map<Generation, Head> heads_;
  std::optional<Slot> nameless_;  // Its first block cannot be read, so it may hold any segment.

  Scan scan_;
  Position at_ = 0;
  Session session_ = 0;  // Of the last batch. It never falls along the log.
  RecordJoiner joiner_;
  Position mark_ = 0;
  std::optional<uint64_t> remains_;
};

}  // namespace

Result<Scan> ScanLog(BlockDevice& device, const Superblock& superblock, const ScanOptions& options,
                     ScanVisitor& visitor) {
  return Scanner(device, superblock, options, visitor).Run();
}

std::string Describe(const Damage& damage) {
  return damage.offset ? fmt::format("at offset {}, {}", *damage.offset, damage.what) : damage.what;
}

Damage DamageOf(const Holes::value_type& hole) {
  return {0, hole.first, fmt::format("{} bytes cannot be read", hole.second - hole.first)};
}

}  // namespace spinnaker::wal
