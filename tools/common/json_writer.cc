#include "tools/common/json_writer.h"

#include <fmt/core.h>

#include <cmath>
#include <utility>

#include "engine/base/check.h"
#include "tools/common/spelling.h"

namespace spinnaker {
namespace {

void AppendJsonEscaped(std::string& out, std::string_view utf8) {
  constexpr std::string_view kSpecial = "\"\\\n\r\t";
  constexpr std::string_view kLetters = "\"\\nrt";
  for (size_t i = 0; i < utf8.size(); ++i) {
    const auto byte = static_cast<unsigned char>(utf8[i]);
    if (byte == 0xC2 && static_cast<unsigned char>(utf8[i + 1]) < 0xA0) {  // The C1 controls.
      out += fmt::format("\\u{:04x}", static_cast<unsigned char>(utf8[++i]));
    } else if (byte >= ' ' && byte != 0x7F && byte != '"' && byte != '\\') {
      out += utf8[i];
    } else if (const size_t at = kSpecial.find(utf8[i]); at != std::string_view::npos) {
      out.append(1, '\\').push_back(kLetters[at]);
    } else {
      out += fmt::format("\\u{:04x}", byte);
    }
  }
}

}  // namespace

JsonWriter& JsonWriter::Verbatim(std::string_view json) {
  text_.append(needs_comma_ ? ", " : "").append(json);
  needs_comma_ = !closers_.empty();
  return *this;
}

JsonWriter& JsonWriter::Open(std::string_view opener, char closer) {
  Verbatim(opener);
  closers_ += closer;
  needs_comma_ = false;
  return *this;
}

JsonWriter& JsonWriter::Object() { return Open("{", '}'); }
JsonWriter& JsonWriter::Array() { return Open("[", ']'); }

JsonWriter& JsonWriter::End() {
  SPIN_CHECK(!closers_.empty());
  text_ += closers_.back();
  closers_.pop_back();
  needs_comma_ = !closers_.empty();
  return *this;
}

JsonWriter& JsonWriter::Key(std::string_view key) {
  Value(key);
  text_ += ": ";
  needs_comma_ = false;
  return *this;
}

JsonWriter& JsonWriter::Value(std::string_view bytes) {
  Verbatim("\"");
  AppendJsonEscaped(text_, SpellBytes(bytes));
  text_ += '"';
  return *this;
}

JsonWriter& JsonWriter::Value(double number) {
  return Verbatim(std::isfinite(number) ? fmt::format("{}", number) : "null");
}

JsonWriter& JsonWriter::Value(Lsn lsn) {
  return Object().Field("epoch", lsn.epoch).Field("sequence", lsn.sequence).End();
}

std::string JsonWriter::Take() { return std::exchange(text_, {}); }

}  // namespace spinnaker
