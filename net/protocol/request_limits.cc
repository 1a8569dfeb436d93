#include "net/protocol/request_limits.h"

#include <algorithm>
#include <optional>

#include "engine/base/decimal.h"

namespace spinnaker {
namespace {

// The longest cell key: every byte of its table and key is escaped. A scan may resume just past it.
constexpr size_t kMaxScanBoundBytes =
    2 * (kMaxTableNameBytes + kMaxKeyBytes) + kMaxColumnNameBytes + 16;

// Takes one escaped part and its terminator off a row key, and gives the part's true length.
std::optional<size_t> TakeRowKeyPart(std::string_view& rest) {
  size_t length = 0;
  while (true) {
    const size_t zero = rest.find('\0');
    if (zero == std::string_view::npos || zero + 1 == rest.size()) {
      return std::nullopt;
    }
    const char marker = rest[zero + 1];
    rest.remove_prefix(zero + 2);
    if (marker != '\xFF') {
      return marker == '\x01' ? std::optional(length + zero) : std::nullopt;
    }
    length += zero + 1;
  }
}

Status CheckRowKey(std::string_view row) {
  const auto table = TakeRowKeyPart(row);
  const auto key = TakeRowKeyPart(row);
  if (!table || !key || !row.empty()) {
    return Fail(Code::kInvalid, "the request's row is not an encoded table and key");
  }
  SPIN_TRY(CheckSize("the table name", *table, kMaxTableNameBytes));
  return CheckSize("the key", *key, kMaxKeyBytes);
}

Status CheckWriteMode(const WriteRequest& request) {
  const std::vector<Change>& changes = request.changes;
  if (request.mode == WriteMode::kCount &&
      std::ranges::count(changes, MutationKind::kDeleteRow, &Change::kind) > 0) {
    return Fail(Code::kInvalid, "a write that counts columns cannot delete the row");
  }
  if (request.mode == WriteMode::kAdd &&
      (changes.size() != 1 || changes[0].kind != MutationKind::kPut ||
       !ParseDecimal(changes[0].value))) {
    return Fail(Code::kInvalid, "a write that adds must be one put of a decimal integer");
  }
  return {};
}

}  // namespace

Status CheckLimits(const GetRequest& request) {
  SPIN_TRY(CheckRowKey(request.row));
  for (const std::string_view column : request.columns) {
    SPIN_TRY(CheckColumnName(column));
  }
  return CheckColumnCount(request.columns.size(), request.row);
}

Status CheckLimits(const ScanRequest& request) {
  SPIN_TRY(CheckColumnName(request.marker));
  SPIN_TRY(CheckSize("the scan's start", request.from.size(), kMaxScanBoundBytes));
  return CheckSize("the scan's end", request.to.size(), kMaxScanBoundBytes);
}

Status CheckLimits(const WriteRequest& request) {
  SPIN_TRY(CheckRowKey(request.row));
  if (request.mode == WriteMode::kCommand) {
    return {};  // Only the command knows which of its arguments are columns, and checks those.
  }
  if (request.changes.empty()) {
    return Fail(Code::kInvalid, "the write changes nothing; name at least one column");
  }
  if (request.mode != WriteMode::kPlain) {
    SPIN_TRY(CheckWriteMode(request));
  }
  for (const Condition& condition : request.conditions) {
    SPIN_TRY(CheckColumnName(condition.column));
  }
  for (const Change& change : request.changes) {
    SPIN_TRY(CheckColumnName(change.column));
    SPIN_TRY(CheckSize("a value", change.value.size(), kMaxValueBytes));
  }
  return CheckColumnCount(std::max(request.conditions.size(), request.changes.size()), request.row);
}

}  // namespace spinnaker
