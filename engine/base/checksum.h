#pragma once

#include <cstdint>
#include <string_view>

namespace spinnaker {

// XXH3, 64 bits, with the widest vector instructions that the processor has.
[[nodiscard]] uint64_t Checksum(std::string_view bytes, uint64_t seed = 0);

}  // namespace spinnaker
