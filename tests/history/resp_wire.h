#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

// RESP2 as a client sees it. It shares no code with net/resp, which it is there to check.
namespace spinnaker::history::wire {

inline constexpr const char* kOk = "+OK\r\n";
inline constexpr const char* kNil = "$-1\r\n";

[[nodiscard]] std::string Simple(std::string_view text);
[[nodiscard]] std::string Error(std::string_view text);
[[nodiscard]] std::string Integer(int64_t number);
[[nodiscard]] std::string Bulk(std::string_view bytes);
[[nodiscard]] std::string Array(const std::vector<std::string>& encoded);
[[nodiscard]] std::string Command(const std::vector<std::string>& words);

inline constexpr int64_t kMaxLength = 1 << 20;  // Of a line, a bulk string or an array.

// The size of the reply that `bytes` start with: 0 if it is incomplete, and nothing if it is
// malformed or past the limit.
[[nodiscard]] std::optional<size_t> ReplySize(std::string_view bytes);

// These take a whole reply, and give nothing for one of another type.
[[nodiscard]] std::optional<int64_t> AsInteger(std::string_view reply);
[[nodiscard]] std::vector<std::string> Elements(std::string_view reply);

}  // namespace spinnaker::history::wire
