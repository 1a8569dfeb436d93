#include "tools/common/text_decoding.h"

#include <fmt/core.h>
#include <iconv.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <utility>

#include "engine/base/text.h"
#include "tools/common/spelling.h"

namespace spinnaker {
namespace {

using namespace std::string_view_literals;

constexpr std::string_view kUtf8Mark = "\xEF\xBB\xBF";

std::string MarkedEncoding(std::string_view start) {
  constexpr std::array<std::pair<std::string_view, const char*>, 5> kMarks = {{
      {kUtf8Mark, "UTF-8"},
      {"\xFF\xFE\0\0"sv, "UTF-32LE"},
      {"\0\0\xFE\xFF"sv, "UTF-32BE"},
      {"\xFF\xFE", "UTF-16LE"},
      {"\xFE\xFF", "UTF-16BE"},
  }};
  for (const auto& [mark, encoding] : kMarks) {
    if (start.starts_with(mark)) {
      return encoding;
    }
  }
  return {};
}

// Without a mark, UTF-16 shows by the zeros in every other byte of its ASCII characters.
std::string UnmarkedUtf16(std::string_view start) {
  start = start.substr(0, 256);
  std::array<size_t, 2> zeros{};
  for (size_t i = 0; i < start.size(); ++i) {
    zeros[i % 2] += start[i] == '\0' ? 1 : 0;
  }
  const auto [fewer, more] = std::minmax(zeros[0], zeros[1]);
  if (more < 2 || more < start.size() / 6 || fewer > more / 4) {
    return {};
  }
  return zeros[1] > zeros[0] ? "UTF-16LE" : "UTF-16BE";
}

// What the bytes above ASCII in a piece of text look like.
struct HighBytes {
  uint64_t utf8_characters = 0;
  uint64_t strays = 0;  // Bytes that are no part of a UTF-8 character.
  size_t first = std::string_view::npos;
  size_t first_stray = std::string_view::npos;
  size_t total = 0;
  size_t crowded = 0;  // Those that follow two others: rare in a Western language.
  size_t end = 0;      // Short of a character that the end of the piece may have cut.
};

HighBytes SurveyHighBytes(std::string_view bytes, bool last) {
  HighBytes high;
  size_t run = 0;
  size_t& at = high.end;
  while (at < bytes.size()) {
    const auto lead = static_cast<unsigned char>(bytes[at]);
    if (lead < 0x80) {
      run = 0;
      ++at;
      continue;
    }
    size_t length = lead >= 0xF0 ? 4 : (lead >= 0xE0 ? 3 : 2);
    if (!last && at + length > bytes.size()) {
      break;
    }
    high.first = std::min(high.first, at);
    if (at + length <= bytes.size() && IsUtf8(bytes.substr(at, length))) {
      ++high.utf8_characters;
    } else {
      ++high.strays;
      high.first_stray = std::min(high.first_stray, at);
      length = 1;
    }
    for (; length > 0; --length, ++at, ++high.total) {
      high.crowded += ++run > 2 ? 1 : 0;
    }
  }
  return high;
}

}  // namespace

Result<TextDecoder> TextDecoder::Create(const std::string& encoding) {
  TextDecoder decoder;
  if (!encoding.empty()) {
    SPIN_TRY(decoder.Use(encoding));
  }
  return decoder;
}

Status TextDecoder::Use(const std::string& encoding) {
  iconv_t converter = iconv_open("UTF-8", encoding.c_str());
  if (reinterpret_cast<intptr_t>(converter) == -1) {
    return Fail(Code::kInvalid, fmt::format("the encoding '{}' is unknown; `iconv --list` has the "
                                            "names, such as UTF-8, UTF-16LE and WINDOWS-1252",
                                            Printable(encoding)));
  }
  converter_ = std::shared_ptr<void>(converter, iconv_close);
  encoding_ = encoding;
  return {};
}

Status TextDecoder::Start() {
  started_ = true;
  if (converter_ != nullptr) {
    return {};
  }
  std::string encoding = MarkedEncoding(pending_);
  if (encoding.empty()) {
    encoding = UnmarkedUtf16(pending_);
  }
  guessing_ = encoding.empty();
  return guessing_ ? Status() : Use(encoding);
}

Status TextDecoder::Decode(std::string_view bytes, bool last, std::string& out) {
  pending_.append(bytes);
  if (!started_) {
    if (pending_.size() < 4 && !last) {
      return {};
    }
    SPIN_TRY(Start());
  }
  return guessing_ ? DecodeGuessing(last, out) : Convert(last, out);
}

Status TextDecoder::DecodeGuessing(bool last, std::string& out) {
  const HighBytes high = SurveyHighBytes(pending_, last);
  const bool was_utf8 = converter_ == nullptr && utf8_characters_ > 0;
  utf8_characters_ += high.utf8_characters;
  stray_bytes_ += high.strays;
  if (stray_bytes_ == 0) {
    Emit(std::string_view(pending_).substr(0, high.end), out);
    pending_.erase(0, high.end);
    return {};
  }

  // Windows-1252 text is valid UTF-8 only by rare chance.
  const bool mixed = was_utf8 || utf8_characters_ >= stray_bytes_ ||
                     (high.strays == 0 && high.utf8_characters > 2);
  const bool foreign = converter_ == nullptr && high.crowded > 0 && 4 * high.crowded >= high.total;
  if (mixed || foreign) {
    const size_t fault = converter_ == nullptr ? high.first_stray : high.first;
    Emit(std::string_view(pending_).substr(0, fault), out);
    return Fail(Fault(
        fmt::format("\"{}\" {}", Printable(pending_.substr(fault, 12)),
                    mixed ? "is not in the encoding of the rest: the text mixes UTF-8 with another"
                          : "is not UTF-8, and does not read like Windows-1252")));
  }
  if (converter_ == nullptr) {
    SPIN_TRY(Use("WINDOWS-1252"));
  }
  const std::string cut = pending_.substr(high.end);
  pending_.resize(high.end);
  SPIN_TRY(Convert(last, out));
  pending_ += cut;
  return {};
}

Status TextDecoder::Convert(bool last, std::string& out) {
  std::array<char, 16384> buffer{};
  char* input = pending_.data();
  size_t input_left = pending_.size();
  int error = E2BIG;
  while (error == E2BIG) {
    char* output = buffer.data();
    size_t output_left = buffer.size();
    const size_t result = iconv(converter_.get(), &input, &input_left, &output, &output_left);
    error = result == static_cast<size_t>(-1) ? errno : 0;
    Emit({buffer.data(), buffer.size() - output_left}, out);
  }
  pending_.erase(0, pending_.size() - input_left);
  if (error == EINVAL && last) {
    return Fail(Fault(fmt::format("the text ends in the middle of a {} character", encoding_)));
  }
  if (error != 0 && error != EINVAL) {
    return Fail(Fault(fmt::format("\"{}\" is not {}", Printable(pending_.substr(0, 12)),
                                  guessing_ ? "UTF-8 or Windows-1252" : encoding_)));
  }
  return {};
}

void TextDecoder::Emit(std::string_view text, std::string& out) {
  if (!text.empty() && !std::exchange(emitted_, true) && text.starts_with(kUtf8Mark)) {
    text.remove_prefix(kUtf8Mark.size());
  }
  lines_.Add(text);
  out.append(text);
}

Error TextDecoder::Fault(std::string_view what) const {
  return {Code::kInvalid, fmt::format("line {}: {}; save the file as UTF-8", lines_.line(), what)};
}

Result<std::string> DecodeText(std::string_view bytes) {
  SPIN_ASSIGN(TextDecoder decoder, TextDecoder::Create());
  std::string decoded;
  SPIN_TRY(decoder.Decode(bytes, /*last=*/true, decoded));
  std::string text;
  char previous = 0;
  for (const char byte : decoded) {
    if (byte != '\n' || previous != '\r') {
      text += byte == '\r' ? '\n' : byte;
    }
    previous = byte;
  }
  return text;
}

}  // namespace spinnaker
