#pragma once

#include <cstddef>
#include <string_view>

#include "engine/base/bounds.h"
#include "engine/base/result.h"
#include "net/protocol/messages.h"

// The limits on a request. Clients check them before they send, and nodes again on receipt.
namespace spinnaker {

// Of the columns, the conditions or the changes of one request.
inline constexpr size_t kMaxRequestColumns = size_t{1} << 20;
// A request holds its row's key once, but a store handles it once for each column.
inline constexpr size_t kMaxRepeatedKeyBytes = 32 * kMiB;
inline constexpr size_t kMaxReplyBytes = 64 * kMiB;

// "`what` is 9MiB (9437184 bytes), past the limit of 8MiB", as kInvalid.
[[nodiscard]] Error PastLimit(std::string_view what, size_t bytes, size_t limit);
[[nodiscard]] Error TooManyColumns(size_t count);

// Each gives kInvalid, naming the cause.
Status CheckLimits(const GetRequest& request);
Status CheckLimits(const ScanRequest& request);
Status CheckLimits(const WriteRequest& request);

}  // namespace spinnaker
