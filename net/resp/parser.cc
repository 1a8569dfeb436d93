#include "net/resp/parser.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <limits>
#include <utility>

#include "engine/base/decimal.h"
#include "engine/base/text.h"
#include "net/protocol/request_limits.h"

namespace spinnaker::resp {
namespace {

constexpr size_t kLongestHeaderBytes = 23;  // "$-9223372036854775808\r\n"
// Redis takes a length past these for garbage, and so there is no use in skipping it.
constexpr int64_t kLongestSkippedBulk = 512 * kMiB;
constexpr int64_t kLongestSkippedArray = std::numeric_limits<int32_t>::max();
constexpr size_t kKeptSpans = 64;

struct LengthHeader {
  size_t bytes = 0;  // 0 if more must arrive first.
  std::optional<int64_t> length;
};

LengthHeader ReadLengthHeader(std::string_view input) {
  const size_t most = std::min(input.size(), kLongestHeaderBytes);
  for (size_t end = 2; end < most; ++end) {
    if (input[end] == '\n') {
      return {end + 1,
              input[end - 1] == '\r' ? ParseDecimal(input.substr(1, end - 2)) : std::nullopt};
    }
  }
  return {most == kLongestHeaderBytes ? most : 0, std::nullopt};
}

bool IsBlank(char byte) { return byte == ' ' || (byte >= '\t' && byte <= '\r'); }

// Takes what follows a backslash between double quotes.
char TakeEscaped(std::string_view& rest) {
  if (uint8_t byte = 0;
      rest.size() >= 3 && rest[0] == 'x' &&
      std::from_chars(rest.data() + 1, rest.data() + 3, byte, 16).ptr == rest.data() + 3) {
    rest.remove_prefix(3);
    return static_cast<char>(byte);
  }
  const char letter = rest.front();
  rest.remove_prefix(1);
  const size_t known = std::string_view("nrtba").find(letter);
  return known == std::string_view::npos ? letter : std::string_view("\n\r\t\b\a")[known];
}

// Takes what follows an opening quote. False unless the closing one ends the word.
bool TakeQuoted(std::string_view& rest, char quote, std::string& word) {
  while (!rest.empty()) {
    const char byte = rest.front();
    rest.remove_prefix(1);
    if (byte == quote) {
      return rest.empty() || IsBlank(rest.front());
    }
    const bool escapes = byte == '\\' && !rest.empty() && (quote == '"' || rest.front() == quote);
    word.push_back(escapes ? TakeEscaped(rest) : byte);
  }
  return false;
}

}  // namespace

Parser::Step Parser::Next(std::string_view input) {
  if (step_.found != Found::kTooLittle || input.size() < step_.bytes) {
    return step_;
  }
  if (skip_bytes_ > 0 || skip_bulks_ > 0) {
    step_ = SkipRefused(input);
  } else {
    step_ = input.front() == '*' ? ReadArray(input) : ReadLine(input);
  }
  return step_;
}

void Parser::Pop() {
  step_ = {};
  at_ = left_ = 0;
  in_bulk_ = false;
  spans_.clear();
  if (spans_.capacity() > kKeptSpans) {
    spans_.shrink_to_fit();
  }
  if (!words_.empty()) {
    std::string().swap(words_);
  }
}

void Parser::GetArguments(std::string_view input, std::vector<std::string_view>& arguments) const {
  const std::string_view source = input.front() == '*' ? input : words_;
  arguments.clear();
  for (const Span span : spans_) {
    arguments.push_back(source.substr(span.start, span.size));
  }
}

Parser::Step Parser::Problem(Found found, std::string problem) {
  problem_ = found == Found::kGarbage ? "Protocol error: " + problem : std::move(problem);
  return {found, at_};
}

Parser::Step Parser::ReadArray(std::string_view input) {
  if (at_ == 0) {
    if (const std::optional<Step> stop = ReadArrayHeader(input)) {
      return *stop;
    }
  }
  for (; left_ > 0; --left_) {
    if (!in_bulk_) {
      size_t length = 0;
      if (const std::optional<Step> stop = ReadBulkHeader(input, length)) {
        return *stop;
      }
      if (const std::optional<Step> stop = AdmitBulk(length)) {
        return *stop;
      }
    }
    const size_t end = at_ + spans_.back().size + 2;
    if (input.size() < end) {
      return {Found::kTooLittle, end};
    }
    if (input[end - 2] != '\r' || input[end - 1] != '\n') {
      return Problem(Found::kGarbage, "a bulk string is longer than its declared length");
    }
    at_ = end;
    in_bulk_ = false;
  }
  return {Found::kCommand, at_};
}

std::optional<Parser::Step> Parser::ReadArrayHeader(std::string_view input) {
  const LengthHeader header = ReadLengthHeader(input);
  if (header.bytes == 0) {
    return Step{Found::kTooLittle, input.size() + 1};
  }
  if (!header.length) {
    return Problem(Found::kGarbage, "invalid multibulk length");
  }
  at_ = header.bytes;
  if (*header.length <= 0) {
    return Step{Found::kNothing, at_};
  }
  left_ = static_cast<size_t>(*header.length);
  if (left_ <= kMaxArguments) {
    return std::nullopt;
  }
  const std::string excess =
      fmt::format("the command has {} arguments, past the limit of {}", left_, kMaxArguments);
  if (*header.length > kLongestSkippedArray) {
    return Problem(Found::kGarbage, "invalid multibulk length: " + excess);
  }
  skip_bulks_ = left_;
  return Problem(Found::kOversized, excess);
}

std::optional<Parser::Step> Parser::ReadBulkHeader(std::string_view input, size_t& length) {
  const std::string_view rest = input.substr(at_);
  if (!rest.empty() && rest.front() != '$') {
    return Problem(Found::kGarbage,
                   fmt::format("expected '$', got '{}'", Printable(rest.substr(0, 1))));
  }
  const LengthHeader header = ReadLengthHeader(rest);
  if (header.bytes == 0) {
    return Step{Found::kTooLittle, input.size() + 1};
  }
  if (header.length.value_or(-1) < 0) {
    return Problem(Found::kGarbage, "invalid bulk length");
  }
  length = static_cast<size_t>(*header.length);
  if (*header.length > kLongestSkippedBulk) {
    return Problem(Found::kGarbage, "invalid bulk length: " +
                                        PastLimit("an argument", length, kMaxValueBytes).message);
  }
  at_ += header.bytes;
  return std::nullopt;
}

std::optional<Parser::Step> Parser::AdmitBulk(size_t length) {
  const size_t end = at_ + length + 2;
  if (length <= kMaxValueBytes && end <= kMaxRequestBytes) [[likely]] {
    spans_.push_back({static_cast<uint32_t>(at_), static_cast<uint32_t>(length)});
    in_bulk_ = true;
    return std::nullopt;
  }
  skip_bytes_ = length + 2;
  skip_bulks_ = left_ - 1;
  return Problem(Found::kOversized, length > kMaxValueBytes
                                        ? PastLimit("an argument", length, kMaxValueBytes).message
                                        : PastLimit("the request", end, kMaxRequestBytes).message);
}

Parser::Step Parser::SkipRefused(std::string_view input) {
  if (skip_bytes_ == 0) {
    size_t length = 0;
    if (const std::optional<Step> stop = ReadBulkHeader(input, length)) {
      return *stop;
    }
    skip_bytes_ = length + 2;
    --skip_bulks_;
  }
  const size_t skipped = std::min(skip_bytes_, input.size() - at_);
  skip_bytes_ -= skipped;
  return {Found::kNothing, at_ + skipped};
}

Parser::Step Parser::ReadLine(std::string_view input) {
  const size_t end = input.substr(0, kMaxInlineBytes).find('\n', at_);
  if (end == std::string_view::npos) {
    at_ = input.size();
    return at_ < kMaxInlineBytes ? Step{Found::kTooLittle, at_ + 1}
                                 : Problem(Found::kGarbage, "too big inline request");
  }
  if (!SplitWords(input.substr(0, end))) {
    return Problem(Found::kGarbage, "unbalanced quotes in request");
  }
  return {spans_.empty() ? Found::kNothing : Found::kCommand, end + 1};
}

bool Parser::SplitWords(std::string_view line) {
  while (!line.empty()) {
    if (IsBlank(line.front())) {
      line.remove_prefix(1);
      continue;
    }
    const size_t start = words_.size();
    while (!line.empty() && !IsBlank(line.front())) {
      const char byte = line.front();
      line.remove_prefix(1);
      if (byte != '"' && byte != '\'') {
        words_.push_back(byte);
      } else if (!TakeQuoted(line, byte, words_)) {
        return false;
      }
    }
    spans_.push_back({static_cast<uint32_t>(start), static_cast<uint32_t>(words_.size() - start)});
  }
  return true;
}

}  // namespace spinnaker::resp
