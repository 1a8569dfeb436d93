#pragma once

#include <string>
#include <string_view>

#include "engine/base/result.h"
#include "tools/common/command.h"

namespace spinnaker {

// Sets those flags of `command` that the command line left alone, from lines like `log-size =
// 1GiB`. `bytes` may have any encoding and line ends that DecodeText() knows. `path` is for
// messages.
Status ApplyConfig(std::string_view bytes, const std::string& path, Command& command);

Status ApplyConfigFile(const std::string& path, Command& command);

}  // namespace spinnaker
