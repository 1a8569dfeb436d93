#include "consensus/range/store_view.h"

#include <algorithm>
#include <utility>

namespace spinnaker {
namespace {

constexpr size_t kMaxSearches = 1024;

}  // namespace

Result<bool> SearchingView::RowExists(std::string_view row) {
  const auto search = searches_.find(row);
  const std::string from(search == searches_.end() ? row : search->second);
  bool found = false;
  const auto visit = [&found](const CellView& /*cell*/) {
    found = true;
    return false;
  };
  SPIN_ASSIGN(std::optional<std::string> resume, Scan(from, PrefixEnd(row), visit));
  if (found || !resume) {
    if (search != searches_.end()) {
      searches_.erase(search);
    }
    return found;
  }
  if (search == searches_.end() && searches_.size() == kMaxSearches) {
    searches_.erase(searches_.begin());
  }
  searches_.insert_or_assign(std::string(row), *std::move(resume));
  return Fail(Code::kCold, "the row has many deleted cells");
}

void SearchingView::RewindSearches(std::span<const Mutation> mutations) {
  for (const Mutation& mutation : mutations) {
    if (const auto search = searches_.find(mutation.row);
        search != searches_.end() && mutation.kind == MutationKind::kPut) {
      search->second = std::min(search->second, CellKey(mutation.row, mutation.column));
    }
  }
}

Result<std::optional<CellView>> StoreView::Get(std::string_view row, std::string_view column) {
  Result<std::optional<CellView>> cell = store_.Get(row, column);
  if (cell && *cell) {
    (*cell)->version += version_offset;
  }
  return cell;
}

Result<std::optional<std::string>> StoreView::Scan(std::string_view from, std::string_view to,
                                                   const Visitor& visit) {
  return store_.Scan(from, to, [this, &visit](const CellView& cell) {
    return visit({cell.row, cell.column, cell.value, cell.version + version_offset});
  });
}

}  // namespace spinnaker
