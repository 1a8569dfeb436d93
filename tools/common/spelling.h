#pragma once

#include <string>
#include <string_view>

#include "engine/base/result.h"

// Any bytes as a JSON string, without loss. UTF-8 stands for itself. Other bytes are spelled
// "base64:" and then their standard, padded base64; so is text that starts with "base64:".
namespace spinnaker {

[[nodiscard]] bool IsUtf8(std::string_view bytes);

[[nodiscard]] std::string SpellBytes(std::string_view bytes);
[[nodiscard]] Result<std::string> UnspellBytes(std::string_view spelling);

}  // namespace spinnaker
