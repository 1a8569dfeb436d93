#pragma once

#include <cstddef>
#include <string_view>

#include "engine/base/bounds.h"
#include "engine/base/result.h"

// The limits on what one request may name or be answered with, and the errors for passing them.
namespace spinnaker {

// Of the columns, the conditions or the changes of one request.
inline constexpr size_t kMaxRequestColumns = size_t{1} << 20;
// A request holds its row's key once, but a store handles it once for each column.
inline constexpr size_t kMaxRepeatedKeyBytes = 32 * kMiB;
inline constexpr size_t kMaxReplyBytes = 64 * kMiB;

// "`what` is 9MiB (9437184 bytes), past the limit of 8MiB", as kInvalid.
[[nodiscard]] Error PastLimit(std::string_view what, size_t bytes, size_t limit);
[[nodiscard]] Error TooManyColumns(size_t count);

inline Status CheckSize(std::string_view what, size_t bytes, size_t limit) {
  if (bytes > limit) [[unlikely]] {
    return Fail(PastLimit(what, bytes, limit));
  }
  return {};
}

inline Status CheckColumnName(std::string_view column) {
  return CheckSize("a column name", column.size(), kMaxColumnNameBytes);
}

Status CheckColumnCount(size_t count, std::string_view row);

}  // namespace spinnaker
