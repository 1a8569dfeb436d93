#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "engine/base/clock.h"
#include "engine/base/result.h"

// Values as people type and read them.
namespace spinnaker {

// "4096", "64MiB", "1.5G", "10MB". K, M, G and T alone are powers of 1024.
[[nodiscard]] Result<uint64_t> ParseSize(std::string_view text);

// "250ms", "1.5s", "10us", "2m", "1h". Only 0 may go without a unit.
[[nodiscard]] Result<Duration> ParseDuration(std::string_view text);

// Three digits or so, in a form that the parsers accept: "64MiB", "1.25ms".
[[nodiscard]] std::string FormatSize(uint64_t bytes);
[[nodiscard]] std::string FormatDuration(Duration duration);

// Stored bytes as printable ASCII, so that they cannot drive a terminal. Others become \xNN.
[[nodiscard]] std::string Printable(std::string_view bytes);

// A row key as "table/key", printable.
[[nodiscard]] std::string DescribeRow(std::string_view row);

}  // namespace spinnaker
