#pragma once

#include <functional>
#include <string>
#include <string_view>

#include "engine/base/result.h"
#include "tools/common/text_decoding.h"

namespace spinnaker {

// A stream of UTF-8 text that knows its line number. A fault ends the text where it lies, and
// status() then tells of it.
class TextInput {
 public:
  // Gives fewer bytes than it is asked for only at the end.
  using Source = std::function<Result<std::string>(size_t bytes)>;

  TextInput(Source source, TextDecoder decoder)
      : source_(std::move(source)), decoder_(std::move(decoder)) {}

  // What is ahead: at least `least` bytes, unless the text ends first. It lasts until the next
  // call.
  std::string_view Peek(size_t least = 1) {
    if (text_.size() - at_ < least) {
      Fill(least);
    }
    return std::string_view(text_).substr(at_);
  }

  void Skip(size_t bytes) {
    lines_.Add(std::string_view(text_).substr(at_, bytes));
    at_ += bytes;
  }

  [[nodiscard]] uint64_t line() const { return lines_.line(); }
  // Good until all text before the fault has been skipped.
  [[nodiscard]] Status status() const { return at_ == text_.size() ? fault_ : Status(); }
  // The fault, even if it is still ahead.
  [[nodiscard]] const Status& fault() const { return fault_; }
  [[nodiscard]] const TextDecoder& decoder() const { return decoder_; }

 private:
  void Fill(size_t least);
  Status ReadPiece();

  Source source_;
  TextDecoder decoder_;
  std::string text_;
  size_t at_ = 0;
  bool begun_ = false;
  bool ended_ = false;
  Status fault_;
  LineCounter lines_;
};

}  // namespace spinnaker
