#include "consensus/range/overlay.h"

namespace spinnaker {
namespace {

constexpr size_t kKeptPendingMutations = 64;

void AddPending(const Mutation& mutation, Version version, PendingRows::Row& row) {
  if (mutation.kind == MutationKind::kDeleteRow) {
    row = {.cleared = true};
  } else {
    const bool puts = mutation.kind == MutationKind::kPut;
    PendingRows::Cell& cell = row.cells[mutation.column];
    row.live_cells = row.live_cells + (puts ? 1 : 0) - (cell.version != 0 ? 1 : 0);
    cell = {mutation.value, puts ? version : 0};
  }
  row.through = version;
}

}  // namespace

const PendingRows::Row* PendingRows::Find(CommitQueue& queue, std::string_view row) {
  if (const Sequence committed = queue.committed().sequence;
      std::exchange(committed_, committed) != committed && !rows_.empty()) {
    rows_ = Rows();
  }
  const auto known = rows_.find(row);
  Row* summary = known == rows_.end() ? nullptr : &known->second;
  const Sequence through = summary == nullptr ? 0 : summary->through;
  queue.VisitPending(row, [this, through](const Mutation& mutation, Version version) {
    if (version > through) {
      news_.emplace_back(mutation, version);
    }
    return version > through && mutation.kind != MutationKind::kDeleteRow;
  });
  if (summary == nullptr && !news_.empty()) {
    summary = &rows_[news_.back().first.row];
  }
  for (; !news_.empty(); news_.pop_back()) {
    AddPending(news_.back().first, news_.back().second, *summary);
  }
  if (news_.capacity() > kKeptPendingMutations) {
    news_.shrink_to_fit();
  }
  return summary;
}

}  // namespace spinnaker
