#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "engine/base/result.h"

namespace spinnaker {

// "HOST:PORT" or "[IPV6]:PORT".
struct HostPort {
  std::string host;  // Without brackets.
  uint16_t port = 0;

  static Result<HostPort> Parse(std::string_view text);
  [[nodiscard]] std::string ToString() const;
};

}  // namespace spinnaker
