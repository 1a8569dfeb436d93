#include "engine/log/recovery.h"

#include <fmt/core.h>

#include <algorithm>
#include <memory>

#include "engine/base/logging.h"
#include "engine/base/rare_path.h"
#include "engine/log/budget.h"
#include "engine/log/replay.h"

namespace spinnaker::wal {
namespace {

class Recovery {
 public:
  Recovery(BlockDevice& device, const LogOptions& options, const std::map<RangeId, Lsn>& flushed)
      : device_(device), options_(options), flushed_(flushed) {}

  Result<Recovered> Run() {
    SPIN_ASSIGN(const auto& superblocks, ReadSuperblock(device_));
    if (superblocks.newest->carried != 0 ||
        options_.stream >= superblocks.newest->geometry.streams) {
      return Fail(Code::kInvalid, fmt::format("log {} is not arranged for a stream {}",
                                              device_.path(), options_.stream));
    }
    out_.superblock = superblocks.newest->ForStream(static_cast<uint32_t>(options_.stream));
    SPIN_TRY(CheckBlockSize());
    SPIN_TRY(ScanUpTo(UINT64_MAX));
    SPIN_TRY(WeighDamage());
    CollectRanges();

    // What the scan read may so far be only in the device's cache.
    SPIN_TRY(device_.FlushNow());
    if (!superblocks.agree && options_.stream == 0) {
      SPIN_TRY(WriteSuperblock(device_, out_.superblock, superblocks.newest_copy));
    }
    SPIN_TRY(StartSession());
    return std::move(out_);
  }

 private:
  [[nodiscard]] const Geometry& geometry() const { return out_.superblock.geometry; }

  [[nodiscard]] Status CheckBlockSize() const {
    if (geometry().block_bytes % device_.block_bytes() == 0) {
      return {};
    }
    return Fail(
        Code::kInvalid,
        fmt::format("log {} was formatted for blocks of {} bytes, and now lies on blocks of "
                    "{}; move it back to a device like the first",
                    device_.path(), geometry().block_bytes, device_.block_bytes()));
  }

  Status ScanUpTo(Position stop_at) {
    replay_ = std::make_unique<Replay>(geometry(), flushed_);
    SPIN_ASSIGN(scan_, ScanLog(device_, out_.superblock, {stop_at}, *replay_));
    newest_session_ = std::max(newest_session_, scan_.newest_session);
    return {};
  }

  // Records that are missing were either let go of on purpose, or lost.
  [[nodiscard]] bool LostRecords(RangeId range) const {
    return replay_->Evaluate(range) == Replay::Coverage::kIncomplete && !scan_.damage.empty() &&
           replay_->contents().ranges.at(range).released <= flushed_.at(range).sequence;
  }

  Status WeighDamage() {
    bool lost = scan_.ends_in_damage || !scan_.anchors.newest;
    Position cut = UINT64_MAX;
    for (const auto& [range, lsn] : flushed_) {
      if (LostRecords(range)) {
        lost = true;
        cut = std::min(cut, replay_->FirstLoss(range).value_or(cut));
      }
    }
    if (!lost) {
      for (const Damage& damage : scan_.damage) {
        Warn("log {} is damaged {}; only released records were there", device_.path(),
             Describe(damage));
      }
      if (!scan_.unreadable.empty()) {
        Warn("log {}: {}, and nothing needed was there; check the device", device_.path(),
             Describe(DamageOf(*scan_.unreadable.begin())));
      }
      return {};
    }
    out_.damage = DescribeLoss(cut);
    if (!options_.survive_damage) {
      return Fail(*out_.damage);
    }
    SPIN_RARE("log.survived_damage");
    return cut == UINT64_MAX ? Status() : ScanUpTo(cut);
  }

  [[nodiscard]] Error DescribeLoss(Position cut) const {
    std::string what = "both copies of its anchor fail their checksums or cannot be read";
    if (!scan_.damage.empty()) {
      const auto culprit = std::ranges::lower_bound(scan_.damage, cut, {}, &Damage::position);
      what = Describe(culprit == scan_.damage.end() ? scan_.damage.back() : *culprit);
    }
    return {
        Code::kCorrupt,
        fmt::format("log {0} is damaged: {1}; this is no torn write, so acknowledged writes may "
                    "be missing from it; see `spin-admin log verify {0}`",
                    device_.path(), what)};
  }

  [[nodiscard]] bool OwesHardState() const { return out_.damage || scan_.anchor.owes_hard_state; }

  RecoveredRange CollectRange(RangeId id, Lsn flushed) {
    const Replay::Coverage result = replay_->Evaluate(id);
    RecoveredRange range{.records = replay_->TakeRecords(id)};
    RangeState& state = replay_->contents().ranges[id];
    range.hard_state = state.hard_state;
    range.committed = state.committed;
    range.known = state.has_hard_state || OwesHardState();
    if (range.known && !state.has_hard_state) {
      out_.repairs.push_back({.kind = EntryKind::kHardState, .range = id});
    }
    if (result == Replay::Coverage::kWhole) {
      state.released = flushed.sequence;
      return range;
    }
    range.records.clear();
    range.gap = result == Replay::Coverage::kIncomplete && !out_.damage;
    if (!range.gap) {
      range.committed = std::min(range.committed, flushed.sequence);
      out_.repairs.push_back({.kind = EntryKind::kReset, .range = id, .lsn = flushed});
    }
    return range;
  }

  void CollectRanges() {
    Contents& contents = replay_->contents();
    for (auto& [id, state] : contents.ranges) {
      state.hard_state.sound = state.hard_state.sound && !out_.damage;
      if (!flushed_.contains(id)) {
        out_.repairs.push_back({.kind = EntryKind::kForget, .range = id});
      }
    }
    for (const auto& [id, lsn] : flushed_) {
      out_.ranges[id] = CollectRange(id, lsn);
    }
    std::erase_if(contents.segments,
                  [&](const auto& segment) { return !scan_.segments.contains(segment.first); });
    for (const Damage& damage : scan_.damage) {
      const auto segment = contents.segments.find(geometry().GenerationOf(damage.position));
      if (segment != contents.segments.end() && damage.position < scan_.end) {
        segment->second.damaged = true;
      }
    }
    out_.contents = std::move(contents);
  }

  // From the moment that the anchor is durable, all that lies past the end is stale.
  Status StartSession() {
    Anchor& anchor = out_.anchor = scan_.anchor;
    ++anchor.serial;
    anchor.session = newest_session_ + 1;
    anchor.session_start = anchor.forced = scan_.end;
    anchor.slot_limit = std::max(anchor.slot_limit, Budget(geometry(), options_).slots);
    anchor.owes_hard_state = OwesHardState();
    if (out_.damage) {
      anchor.sound_from = anchor.session;
    }
    SPIN_TRY(WriteAnchor(device_, out_.superblock, anchor, scan_.anchors.newest_copy));

    // Their generations will be used again, perhaps in other slots.
    for (const Slot slot : scan_.stale_slots) {
      SPIN_RARE("log.stale_segment");
      SPIN_TRY(WriteZeros(device_, geometry().SlotOffset(slot), kPageBytes));
    }
    return scan_.stale_slots.empty() ? Status() : device_.FlushNow();
  }

  BlockDevice& device_;
  const LogOptions& options_;
  const std::map<RangeId, Lsn>& flushed_;
  std::unique_ptr<Replay> replay_;
  Scan scan_;
  Session newest_session_ = 0;
  Recovered out_;
};

}  // namespace

Result<Recovered> Recover(BlockDevice& device, const LogOptions& options,
                          const std::map<RangeId, Lsn>& flushed) {
  return Recovery(device, options, flushed).Run();
}

}  // namespace spinnaker::wal
