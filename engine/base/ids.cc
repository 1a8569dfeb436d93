#include "engine/base/ids.h"

#include <fmt/core.h>

namespace spinnaker {

std::string ToString(Lsn lsn) { return fmt::format("{}.{}", Raw(lsn.epoch), lsn.sequence); }

std::string ToString(Uuid id) { return fmt::format("{:016x}{:016x}", id.high, id.low); }

}  // namespace spinnaker
