#pragma once

#include <charconv>
#include <cstdint>
#include <optional>
#include <string_view>

namespace spinnaker {

// Accepts only the one way to write each number: no "+", space, leading zero or "-0".
[[nodiscard]] inline std::optional<int64_t> ParseDecimal(std::string_view text) {
  if ((text.starts_with('0') && text.size() > 1) || text.starts_with("-0")) {
    return std::nullopt;
  }
  int64_t number = 0;
  const char* end = text.data() + text.size();
  const auto [stop, error] = std::from_chars(text.data(), end, number);
  return error == std::errc() && stop == end ? std::optional(number) : std::nullopt;
}

}  // namespace spinnaker
