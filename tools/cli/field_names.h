#pragma once

#include <string>
#include <string_view>
#include <vector>

#include "engine/base/result.h"

namespace spinnaker {

// Without the spaces, no-break spaces and byte-order marks at its ends.
[[nodiscard]] std::string_view TrimName(std::string_view name);

// The index of the field that --key means: the one that is spelled the same, or else the only one
// that differs just in letter case and surrounding spaces. kNotFound, or kInvalid if it is
// ambiguous.
[[nodiscard]] Result<size_t> FindKeyField(const std::vector<std::string_view>& names,
                                          std::string_view wanted);

// "'a', 'b', 'c'", cut short if it is long.
[[nodiscard]] std::string ListNames(const std::vector<std::string_view>& names);

// kInvalid, naming it, if a name that is not empty occurs twice.
Status CheckDistinct(std::vector<std::string_view> names);

}  // namespace spinnaker
