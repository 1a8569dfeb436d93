#include "tools/node/writes.h"

#include <optional>

#include "engine/base/rare_path.h"

namespace spinnaker {
namespace {

Result<Version> LatestVersion(std::string_view row, std::string_view column, CommitQueue& queue,
                              Store& store) {
  std::optional<Version> pending;
  queue.VisitPending(row, [&pending, &column](const Mutation& mutation, Version version) {
    if (mutation.kind == MutationKind::kDeleteRow || mutation.column == column) {
      pending = mutation.kind == MutationKind::kPut ? version : 0;
    }
    return !pending;
  });
  if (pending) {
    SPIN_RARE("write.condition_saw_pending");
    return *pending;
  }
  SPIN_ASSIGN(const std::optional<CellView> cell, store.Get(row, column));
  return cell ? cell->version : 0;
}

}  // namespace

Status DecideWrite(const WriteRequest& request, CommitQueue& queue, Store& store,
                   Version version_offset, Write& write) {
  write.verdict = Verdict::kApplied;
  write.number = 0;
  write.mutations.clear();
  for (size_t i = 0; i < request.conditions.size(); ++i) {
    const Condition& condition = request.conditions[i];
    SPIN_ASSIGN(const Version version, LatestVersion(request.row, condition.column, queue, store));
    if ((version == 0 ? 0 : version + version_offset) != condition.version) {
      write.verdict = Verdict::kConflict;
      write.number = static_cast<int64_t>(i);
      return {};
    }
  }
  for (const Change& change : request.changes) {
    write.mutations.push_back({change.kind, request.row, change.column, change.value});
  }
  return {};
}

}  // namespace spinnaker
