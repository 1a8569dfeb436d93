#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>

#include "engine/base/result.h"

// Text files as people save them.
namespace spinnaker {

// Counts lines that end in LF, CRLF or CR, in text that comes in pieces.
class LineCounter {
 public:
  void Add(char byte) {
    line_ += byte == '\r' || (byte == '\n' && previous_ != '\r') ? 1 : 0;
    previous_ = byte;
  }
  void Add(std::string_view text) {
    for (const char byte : text) {
      Add(byte);
    }
  }
  [[nodiscard]] uint64_t line() const { return line_; }  // Of the next byte, from 1.

 private:
  uint64_t line_ = 1;
  char previous_ = 0;
};

// Turns a stream of bytes into UTF-8, without its byte-order mark. Unless it is told the encoding,
// it knows UTF-8, UTF-16 and UTF-32, and takes other text for Windows-1252 if it reads like that.
// It judges by what it has been given, so pieces should be tens of kilobytes long.
class TextDecoder {
 public:
  // `encoding` is a name that iconv knows, or empty.
  static Result<TextDecoder> Create(const std::string& encoding = {});

  // Appends to `out`. On an error, which starts "line N: ", `out` has the text before the fault.
  Status Decode(std::string_view bytes, bool last, std::string& out);

  [[nodiscard]] bool guessed_windows_1252() const { return guessing_ && converter_ != nullptr; }

 private:
  TextDecoder() = default;

  Status Use(const std::string& encoding);
  Status Start();
  Status DecodeGuessing(bool last, std::string& out);
  Status Convert(bool last, std::string& out);
  void Emit(std::string_view text, std::string& out);
  [[nodiscard]] Error Fault(std::string_view what) const;

  std::string encoding_;
  std::shared_ptr<void> converter_;
  std::string pending_;  // Bytes that are not yet decoded.
  bool started_ = false;
  bool emitted_ = false;
  bool guessing_ = false;  // Between UTF-8 and Windows-1252.
  uint64_t utf8_characters_ = 0;
  uint64_t stray_bytes_ = 0;
  LineCounter lines_;
};

// A whole file as UTF-8, with every line end turned into LF.
[[nodiscard]] Result<std::string> DecodeText(std::string_view bytes);

}  // namespace spinnaker
