#pragma once

#include <cstdint>
#include <optional>
#include <string_view>

#include "engine/command/call.h"

// Arithmetic on cells that hold numbers as text, for strings and hashes alike.
namespace spinnaker::command {

// Accepts what Redis does: all that strtold() takes whole, but for NaN, leading space, and numbers
// that are out of range.
[[nodiscard]] std::optional<long double> ParseFloat(std::string_view text);

// Each puts the sum into `column` and replies with it, or replies with an error.
void PutSum(Call& call, std::string_view column, int64_t value, int64_t amount);
void PutFloatSum(Call& call, std::string_view column, long double value, long double amount);

}  // namespace spinnaker::command
