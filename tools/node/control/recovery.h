#pragma once

#include <vector>

#include "engine/base/result.h"
#include "tools/node/control/identity.h"
#include "tools/node/node.h"

namespace spinnaker {

// What comes before the shards recover: claims the log, finds the ranges that are here, and lays
// the log out for this many shards. Blocks.
Result<std::vector<RangeId>> PrepareRecovery(const NodeEnvironment& environment,
                                             const NodeOptions& options,
                                             const Inspection& inspection);

// Says what to do about damage that recovery refused to go past.
[[nodiscard]] Error ExplainRefusal(Error error, const Identity& identity,
                                   const NodeOptions& options);

}  // namespace spinnaker
