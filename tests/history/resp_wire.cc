#include "tests/history/resp_wire.h"

#include <fmt/core.h>

#include <charconv>

namespace spinnaker::history::wire {
namespace {

constexpr std::string_view kLineEnd = "\r\n";

// `line` is a type's mark and a number.
std::optional<int64_t> NumberInLine(std::string_view line) {
  int64_t number = 0;
  const char* end = line.data() + line.size();
  const auto [stop, error] = std::from_chars(line.data() + 1, end, number);
  return error == std::errc() && stop == end ? std::optional(number) : std::nullopt;
}

}  // namespace

std::string Simple(std::string_view text) { return fmt::format("+{}\r\n", text); }
std::string Error(std::string_view text) { return fmt::format("-{}\r\n", text); }
std::string Integer(int64_t number) { return fmt::format(":{}\r\n", number); }
std::string Bulk(std::string_view bytes) {
  return fmt::format("${}\r\n{}\r\n", bytes.size(), bytes);
}

std::string Array(const std::vector<std::string>& encoded) {
  std::string array = fmt::format("*{}\r\n", encoded.size());
  for (const std::string& element : encoded) {
    array += element;
  }
  return array;
}

std::string Command(const std::vector<std::string>& words) {
  std::string command = fmt::format("*{}\r\n", words.size());
  for (const std::string& word : words) {
    command += Bulk(word);
  }
  return command;
}

std::optional<size_t> ReplySize(std::string_view bytes) {
  size_t size = 0;
  for (int64_t missing = 1; missing > 0; --missing) {
    const size_t end = bytes.find(kLineEnd, size);
    if (end == std::string_view::npos) {
      return bytes.size() - size > kMaxLength ? std::nullopt : std::optional<size_t>(0);
    }
    const std::string_view line = bytes.substr(size, end - size);
    size = end + kLineEnd.size();
    if (line.starts_with('+') || line.starts_with('-') ||
        (line.starts_with(':') && NumberInLine(line))) {
      continue;
    }
    const int64_t length =
        line.starts_with('$') || line.starts_with('*') ? NumberInLine(line).value_or(-2) : -2;
    if (length < -1 || length > kMaxLength) {
      return std::nullopt;
    }
    if (length >= 0 && line.starts_with('*')) {
      missing += length;
    } else if (length >= 0) {
      size += length + kLineEnd.size();
      if (size > bytes.size()) {
        return 0;
      }
      if (!bytes.substr(0, size).ends_with(kLineEnd)) {
        return std::nullopt;
      }
    }
  }
  return size;
}

std::optional<int64_t> AsInteger(std::string_view reply) {
  return reply.starts_with(':') ? NumberInLine(reply.substr(0, reply.size() - kLineEnd.size()))
                                : std::nullopt;
}

std::vector<std::string> Elements(std::string_view reply) {
  std::vector<std::string> elements;
  if (reply.starts_with('*')) {
    reply.remove_prefix(reply.find(kLineEnd) + kLineEnd.size());
    while (const size_t size = ReplySize(reply).value_or(0)) {
      elements.emplace_back(reply.substr(0, size));
      reply.remove_prefix(size);
    }
  }
  return elements;
}

}  // namespace spinnaker::history::wire
