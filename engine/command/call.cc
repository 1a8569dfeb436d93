#include "engine/command/call.h"

#include <utility>

#include "engine/base/size_limits.h"

namespace spinnaker::command {

template <typename T>
bool Call::Note(const Result<T>& result) {
  if (!result && (status_ || result.error().code != Code::kCold)) [[unlikely]] {
    status_ = Fail(result.error());
  }
  return status_ || status_.error().code == Code::kCold;
}

std::optional<CellView> Call::Get(std::string_view column) {
  constexpr size_t kMaxBytesBeforeRead = kMaxReplyBytes - kMiB;
  if (!Note(CheckColumnName(column)) ||
      !Note(CheckSize("the reply", effects_.reply.size(), kMaxBytesBeforeRead))) {
    return std::nullopt;
  }
  const Result<std::optional<CellView>> cell = view_.Get(row_, column);
  Note(cell);
  return cell.value_or(std::nullopt);
}

std::optional<std::string_view> Call::Value(std::string_view column) {
  const std::optional<CellView> cell = Get(column);
  return cell ? std::optional(cell->value) : std::nullopt;
}

bool Call::RowExists() {
  if (!status_) {
    return false;  // It may only be asking because a cell was cold, and the search can be long.
  }
  const Result<bool> exists = view_.RowExists(row_);
  Note(exists);
  return exists.value_or(false);
}

void Call::Put(std::string_view column, std::string_view value) {
  Note(CheckColumnName(column));
  Note(CheckSize("a value", value.size(), kMaxValueBytes));
  effects_.write.mutations.push_back({MutationKind::kPut, row_, column, value});
}

void Call::Delete(std::string_view column) {
  Note(CheckColumnName(column));
  effects_.write.mutations.push_back({MutationKind::kDeleteCell, row_, column});
}

void Call::DeleteRow() { effects_.write.mutations.push_back({MutationKind::kDeleteRow, row_}); }

std::string_view Call::Keep(std::string value) {
  return effects_.values.emplace_front(std::move(value));
}

bool Call::MayName(size_t columns) { return Note(CheckColumnCount(columns, row_)); }

}  // namespace spinnaker::command
