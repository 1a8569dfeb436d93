#include "tools/common/spelling.h"

#include <algorithm>
#include <cstdint>

#include "engine/base/text.h"

namespace spinnaker {
namespace {

constexpr std::string_view kBase64Mark = "base64:";
constexpr std::string_view kBase64Digits =
    "ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

// The length of the multi-byte character that `bytes` starts with, or 0 if it is malformed.
size_t MultiByteLength(std::string_view bytes) {
  const auto lead = static_cast<unsigned char>(bytes[0]);
  const size_t length = lead >= 0xF0 ? 4 : (lead >= 0xE0 ? 3 : 2);
  if (lead < 0xC2 || lead > 0xF4 || bytes.size() < length) {
    return 0;
  }
  uint32_t point = lead & (0x7FU >> length);
  for (const unsigned char byte : bytes.substr(1, length - 1)) {
    if ((byte & 0xC0) != 0x80) {
      return 0;
    }
    point = point << 6 | (byte & 0x3FU);
  }
  const bool overlong = (length == 3 && point < 0x800) || (length == 4 && point < 0x10000);
  const bool surrogate = point >= 0xD800 && point <= 0xDFFF;
  return overlong || surrogate || point > 0x10FFFF ? 0 : length;
}

}  // namespace

bool IsUtf8(std::string_view bytes) {
  for (size_t at = 0; at < bytes.size();) {
    const size_t length = (bytes[at] & 0x80) == 0 ? 1 : MultiByteLength(bytes.substr(at));
    if (length == 0) {
      return false;
    }
    at += length;
  }
  return true;
}

std::string SpellBytes(std::string_view bytes) {
  if (IsUtf8(bytes) && !bytes.starts_with(kBase64Mark)) {
    return std::string(bytes);
  }
  std::string out(kBase64Mark);
  for (size_t at = 0; at < bytes.size(); at += 3) {
    const size_t count = std::min<size_t>(3, bytes.size() - at);
    uint32_t group = 0;
    for (size_t i = 0; i < 3; ++i) {
      group = group << 8 | (i < count ? static_cast<unsigned char>(bytes[at + i]) : 0U);
    }
    for (size_t i = 0; i < 4; ++i) {
      out += i <= count ? kBase64Digits[group >> (18 - 6 * i) & 0x3F] : '=';
    }
  }
  return out;
}

Result<std::string> UnspellBytes(std::string_view spelling) {
  if (!spelling.starts_with(kBase64Mark)) {
    return std::string(spelling);
  }
  const std::string_view padded = spelling.substr(kBase64Mark.size());
  const std::string_view digits = padded.substr(0, padded.find_last_not_of('=') + 1);
  if (padded.size() % 4 != 0 || padded.size() - digits.size() > 2 ||
      digits.find_first_not_of(kBase64Digits) != std::string_view::npos) {
    return Fail(Code::kInvalid, "'" + Printable(spelling.substr(0, 40)) +
                                    "' starts with base64: but what follows is not padded base64");
  }
  std::string out;
  uint32_t group = 0;
  unsigned bits = 0;
  for (const char digit : digits) {
    group = group << 6 | static_cast<uint32_t>(kBase64Digits.find(digit));
    bits += 6;
    if (bits >= 8) {
      bits -= 8;
      out += static_cast<char>(group >> bits);
    }
  }
  return out;
}

}  // namespace spinnaker
