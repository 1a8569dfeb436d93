#include "engine/command/glob.h"

#include <algorithm>
#include <cstdint>
#include <optional>

namespace spinnaker::command {
namespace {

char TakeLiteral(std::string_view& pattern) {
  const size_t escape = pattern.size() >= 2 && pattern.front() == '\\' ? 1 : 0;
  const char literal = pattern[escape];
  pattern.remove_prefix(escape + 1);
  return literal;
}

// Takes what follows a `[`. The pattern's end closes a class too.
bool TakeClass(std::string_view& pattern, char byte) {
  const bool negated = pattern.starts_with('^');
  pattern.remove_prefix(negated ? 1 : 0);
  bool listed = false;
  while (!pattern.empty() && pattern.front() != ']') {
    if (pattern.size() >= 3 && pattern[0] != '\\' && pattern[1] == '-') {
      const auto [low, high] =
          std::minmax({static_cast<uint8_t>(pattern[0]), static_cast<uint8_t>(pattern[2])});
      listed |= low <= static_cast<uint8_t>(byte) && static_cast<uint8_t>(byte) <= high;
      pattern.remove_prefix(3);
    } else {
      listed |= TakeLiteral(pattern) == byte;
    }
  }
  pattern.remove_prefix(pattern.empty() ? 0 : 1);
  return listed != negated;
}

// Takes a part that stands for one byte, and tells whether `byte` is one that it accepts.
bool TakePart(std::string_view& pattern, char byte) {
  const char first = pattern.front();
  if (first != '?' && first != '[') {
    return TakeLiteral(pattern) == byte;
  }
  pattern.remove_prefix(1);
  return first == '?' || TakeClass(pattern, byte);
}

}  // namespace

// Only the last star is ever widened, since it can take up whatever an earlier one could.
bool GlobMatches(std::string_view pattern, std::string_view text) {
  std::optional<std::string_view> after_star;
  std::string_view after_starred;
  while (!text.empty()) {
    if (pattern.starts_with('*')) {
      pattern.remove_prefix(1);
      if (pattern.empty()) {
        return true;
      }
      after_star = pattern;
      after_starred = text;
    } else if (!pattern.empty() && TakePart(pattern, text.front())) {
      text.remove_prefix(1);
    } else if (after_star) {
      pattern = *after_star;
      after_starred.remove_prefix(1);
      text = after_starred;
    } else {
      return false;
    }
  }
  return pattern.find_first_not_of('*') == std::string_view::npos;
}

std::string GlobPrefix(std::string_view pattern) {
  std::string prefix;
  while (!pattern.empty() && pattern[0] != '*' && pattern[0] != '?' && pattern[0] != '[') {
    prefix.push_back(TakeLiteral(pattern));
  }
  return prefix;
}

}  // namespace spinnaker::command
