#pragma once

#include <optional>
#include <vector>

#include "tests/history/replay.h"

namespace spinnaker::history {

// As Replay(), for a row that takes every kind of write. A count or a row condition depends on
// several columns, and a sum on all the additions before it, so Replay()'s look ahead along one
// column cannot guide this search. It tries the `hidden` writes everywhere, and there must be few.
[[nodiscard]] std::optional<Violation> ReplayEveryKind(const std::vector<Placed>& steps,
                                                       const std::vector<const Operation*>& hidden);

}  // namespace spinnaker::history
