#include "engine/store/merge_step.h"

#include <algorithm>
#include <optional>
#include <utility>

#include "engine/base/rare_path.h"
#include "engine/table/merge_cursor.h"
#include "engine/table/run_cursor.h"

namespace spinnaker {
namespace {

class StepMerger {
 public:
  explicit StepMerger(const MergeStep& step) : step_(&step) {
    const std::vector<RunPtr>& runs = step.contents->runs;
    const size_t end = step.window.first + step.window.count;
    for (size_t i = 0; i < runs.size(); ++i) {
      if (runs[i]->id() == step.output_id) {
        output_ = runs[i]->slices();
      }
      const bool input = i >= step.window.first && i < end && runs[i]->id() != step.output_id;
      (input ? inputs_ : others_).push_back(runs[i]);
    }
    takes_oldest_ = end == runs.size();
  }

  Result<MergeStep::Outcome> Perform() {
    const std::vector<Piece> pieces = Survey();
    RunWriter writer(*step_->directory, step_->sizes, *step_->pace, VersionSpread());
    std::optional<std::string> stop;
    for (auto piece = pieces.begin(); piece != pieces.end() && !stop;) {
      if (piece->movable) {
        SPIN_RARE("store.table_moved");
        output_.push_back(*piece++->slice);
        continue;
      }
      const auto next = std::find_if(piece, pieces.end(), [](const Piece& p) { return p.movable; });
      // A movable table lies within the store's span.
      const KeySpan keys{std::max(piece->reach.from, step_->contents->span.from),
                         next == pieces.end() ? step_->contents->span.to : next->reach.from};
      SPIN_ASSIGN(stop, Rewrite(keys, writer));
      SPIN_TRY(writer.EndTable());
      piece = next;
    }
    SPIN_ASSIGN(outcome_.written, writer.Take());
    return Conclude(stop);
  }

 private:
  struct Piece {
    const TableSlice* slice;
    KeySpan reach;
    bool movable = false;  // Into the output as it is.
  };

  // All the inputs' tables, by their first keys.
  [[nodiscard]] std::vector<Piece> Survey() const {
    std::vector<Piece> pieces;
    uint64_t bytes = 0;
    for (const RunPtr& run : inputs_) {
      bytes += run->file_bytes();
      for (const TableSlice& slice : run->slices()) {
        pieces.push_back({&slice, slice.Reach()});
      }
    }
    std::stable_sort(pieces.begin(), pieces.end(),
                     [](const Piece& a, const Piece& b) { return a.reach.from < b.reach.from; });

    // The larger the run, the larger its tables should be, or their number would have no bound.
    const uint64_t least_bytes =
        std::clamp(bytes / 64, step_->sizes.small_table_bytes, step_->sizes.table_bytes / 4);
    std::string_view reached;
    for (size_t i = 0; i < pieces.size(); ++i) {
      Piece& piece = pieces[i];
      const bool alone = reached <= piece.reach.from &&
                         (i + 1 == pieces.size() || piece.reach.to <= pieces[i + 1].reach.from);
      piece.movable =
          alone && piece.slice->table->info().raw_bytes >= least_bytes && !HasGarbage(*piece.slice);
      reached = std::max<std::string_view>(reached, piece.reach.to);
    }
    return pieces;
  }

  [[nodiscard]] bool HasGarbage(const TableSlice& slice) const {
    return !slice.from.empty() || (takes_oldest_ && slice.totals().tombstones > 0) ||
           !step_->contents->span.Contains(slice.smallest()) ||
           !step_->contents->span.Contains(slice.largest());
  }

  [[nodiscard]] uint64_t VersionSpread() const {
    Version lowest = UINT64_MAX;
    Version highest = 0;
    for (const RunPtr& run : inputs_) {
      lowest = std::min(lowest, run->totals().min_lsn.sequence);
      highest = std::max(highest, run->totals().max_lsn.sequence);
    }
    return highest - lowest;
  }

  // Gives the key to go on from, if the step's work was done before the end of `keys`.
  Result<std::optional<std::string>> Rewrite(const KeySpan& keys, RunWriter& writer) {
    std::vector<std::unique_ptr<Cursor>> cursors;
    cursors.reserve(inputs_.size());
    for (const RunPtr& run : inputs_) {
      cursors.push_back(std::make_unique<RunCursor>(run->Overlapping(keys),
                                                    std::make_unique<SequentialSource>()));
    }
    MergeCursor cursor(std::move(cursors));
    SPIN_TRY(cursor.Seek(keys.from));
    while (cursor.valid() && (keys.to.empty() || cursor.entry().key < keys.to)) {
      const Entry& entry = cursor.entry();
      // The cells that a row's tombstone hides must go in the step that may drop it.
      if ((writer.table_full() || merged_bytes_ > 4 * step_->sizes.table_bytes) &&
          !cursor.in_deleted_row()) {
        return std::string(entry.key);
      }
      merged_bytes_ += entry.key.size() + entry.value.size();
      if (cursor.hidden()) {
        SPIN_TRY(step_->directory->CheckOpen());
      } else if (entry.tombstone && !MayHideOthers(entry)) {
        SPIN_RARE("store.tombstone_dropped");
        outcome_.dropped = std::max(outcome_.dropped, entry.version());
      } else {
        SPIN_TRY(writer.Add(entry));
      }
      SPIN_TRY(cursor.Next());
    }
    return std::nullopt;
  }

  // Whether a table outside this merge may have an older entry for the tombstone's cell or row.
  [[nodiscard]] bool MayHideOthers(const Entry& tombstone) {
    covered_.from = tombstone.key;
    covered_.to = tombstone.key;
    if (tombstone.deletes_row()) {
      covered_.to.back() = kColumnTag + 1;
    } else {
      covered_.to.push_back('\0');
    }
    const auto older = [&tombstone](const auto& part) {
      return part.totals().min_lsn.sequence < tombstone.version();
    };
    return std::ranges::any_of(others_, [&](const RunPtr& run) {
      return older(*run) && std::ranges::any_of(run->Overlapping(covered_), older);
    });
  }

  MergeStep::Outcome Conclude(const std::optional<std::string>& stop) {
    outcome_.finished = !stop;
    for (const RunPtr& run : stop ? inputs_ : std::vector<RunPtr>()) {
      const std::span<const TableSlice> rest = run->Overlapping({*stop, ""});
      if (!rest.empty()) {
        std::vector<TableSlice> slices(rest.begin(), rest.end());
        if (slices.front().smallest() < *stop) {
          slices.front().from = *stop;
        }
        outcome_.runs.push_back(std::make_shared<Run>(run->id(), std::move(slices)));
      }
    }
    output_.insert(output_.end(), outcome_.written.begin(), outcome_.written.end());
    if (!output_.empty()) {
      std::ranges::sort(output_, {}, &TableSlice::smallest);
      outcome_.runs.push_back(std::make_shared<Run>(step_->output_id, std::move(output_)));
    }
    return std::move(outcome_);
  }

  const MergeStep* step_;
  std::vector<RunPtr> inputs_;
  std::vector<RunPtr> others_;
  bool takes_oldest_ = false;
  std::vector<TableSlice> output_;
  uint64_t merged_bytes_ = 0;
  KeySpan covered_;
  MergeStep::Outcome outcome_;
};

}  // namespace

Result<MergeStep::Outcome> MergeStep::Perform() const { return StepMerger(*this).Perform(); }

}  // namespace spinnaker
