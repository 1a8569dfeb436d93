#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "engine/base/host_port.h"
#include "engine/base/result.h"

namespace spinnaker {

// "HOST:PORT[,HOST:PORT...][/ROOT]".
struct ZooKeeperAddress {
  std::vector<HostPort> servers;
  std::string root = "/spinnaker";  // Never ends in a slash, so the top is "".

  static Result<ZooKeeperAddress> Parse(std::string_view text);

  // The servers that can be found, as numeric addresses with commas between. The C client would
  // give up on all of them if one name were unknown. Blocks.
  [[nodiscard]] Result<std::string> LookUp() const;
};

}  // namespace spinnaker
