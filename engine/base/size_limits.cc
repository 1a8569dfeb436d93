#include "engine/base/size_limits.h"

#include <fmt/core.h>

#include "engine/base/text.h"

namespace spinnaker {

Error PastLimit(std::string_view what, size_t bytes, size_t limit) {
  const std::string spelled = limit < kKiB ? fmt::format("{} bytes", limit) : FormatSize(limit);
  return {Code::kInvalid,
          fmt::format("{} is {} bytes, past the limit of {}", what, bytes, spelled)};
}

Error TooManyColumns(size_t count) {
  return {Code::kInvalid,
          fmt::format("the request names {} columns, past the limit of {}; split it", count,
                      kMaxRequestColumns)};
}

Status CheckColumnCount(size_t count, std::string_view row) {
  if (count > kMaxRequestColumns) {
    return Fail(TooManyColumns(count));
  }
  if (count * row.size() > kMaxRepeatedKeyBytes) {
    return Fail(Code::kInvalid,
                fmt::format("the request names {} columns, past the limit of {} for a key of that "
                            "length; split it",
                            count, kMaxRepeatedKeyBytes / row.size()));
  }
  return {};
}

}  // namespace spinnaker
