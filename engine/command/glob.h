#pragma once

#include <cstddef>
#include <string>
#include <string_view>

// Redis's patterns: `*`, `?`, `[a-c]`, `[^a]`, and `\` before a byte that means itself.
namespace spinnaker::command {

// A match may take as many steps as the pattern's length times the text's.
inline constexpr size_t kMaxPatternBytes = 1024;

[[nodiscard]] bool GlobMatches(std::string_view pattern, std::string_view text);

// What every text that matches starts with.
[[nodiscard]] std::string GlobPrefix(std::string_view pattern);

}  // namespace spinnaker::command
