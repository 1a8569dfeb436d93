#include "engine/command/numbers.h"

#include <array>
#include <cctype>
#include <cerrno>
#include <charconv>
#include <cmath>
#include <cstdlib>
#include <string>

#include "engine/command/types.h"

namespace spinnaker::command {
namespace {

constexpr size_t kMaxFloatBytes = 5 * 1024 - 1;

// Seventeen decimals hide the error of adding binary fractions, so that 0.1 + 0.2 gives 0.3.
std::string FormatFloat(long double number) {
  std::array<char, kMaxFloatBytes> digits{};  // The largest number has 4,933 before its point.
  std::string text(digits.data(), std::to_chars(digits.data(), digits.data() + digits.size(),
                                                number, std::chars_format::fixed, 17)
                                      .ptr);
  text.resize(text.find_last_not_of('0') + 1);
  if (text.ends_with('.')) {
    text.pop_back();
  }
  return text == "-0" ? "0" : text;
}

}  // namespace

std::optional<long double> ParseFloat(std::string_view text) {
  if (text.empty() || text.size() > kMaxFloatBytes ||
      std::isspace(static_cast<unsigned char>(text.front())) != 0) {
    return std::nullopt;
  }
  const std::string terminated(text);
  char* end = nullptr;
  errno = 0;
  const long double number = std::strtold(terminated.c_str(), &end);
  const bool out_of_range = errno == ERANGE && (std::isinf(number) || number == 0);
  if (end != terminated.data() + terminated.size() || out_of_range || std::isnan(number)) {
    return std::nullopt;
  }
  return number;
}

void PutSum(Call& call, std::string_view column, int64_t value, int64_t amount) {
  int64_t sum = 0;
  if (__builtin_add_overflow(value, amount, &sum)) {
    call.reply.Error(kOverflow);
    return;
  }
  call.Put(column, call.Keep(std::to_string(sum)));
  call.reply.Integer(sum);
}

void PutFloatSum(Call& call, std::string_view column, long double value, long double amount) {
  if (!std::isfinite(value + amount)) {
    call.reply.Error("ERR increment would produce NaN or Infinity");
    return;
  }
  const std::string_view sum = call.Keep(FormatFloat(value + amount));
  call.Put(column, sum);
  call.reply.Bulk(sum);
}

}  // namespace spinnaker::command
