#pragma once

#include <fmt/core.h>

#include <algorithm>
#include <cstdint>
#include <string_view>

#include "engine/base/result.h"

namespace spinnaker {

// The versions of a protocol that one side of a handshake speaks.
struct VersionSpan {
  uint16_t oldest = 1;
  uint16_t newest = 1;

  // The highest that `theirs` has too. Both sides come to the same answer.
  [[nodiscard]] Result<uint16_t> Agree(VersionSpan theirs, std::string_view who,
                                       std::string_view protocol) const {
    const uint16_t version = std::min(newest, theirs.newest);
    if (version < std::max(oldest, theirs.oldest)) {
      return Fail(Code::kInvalid,
                  fmt::format("{} speaks {} versions {} to {} and this node {} to {}; upgrade the "
                              "older of the two",
                              who, protocol, theirs.oldest, theirs.newest, oldest, newest));
    }
    return version;
  }
};

}  // namespace spinnaker
