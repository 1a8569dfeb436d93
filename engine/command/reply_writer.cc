#include "engine/command/reply_writer.h"

#include <algorithm>
#include <array>
#include <charconv>

namespace spinnaker::command {

ReplyWriter& ReplyWriter::Error(std::string_view text) {
  std::string line(text);
  std::ranges::replace(line, '\r', ' ');
  std::ranges::replace(line, '\n', ' ');
  return Line('-', line);
}

ReplyWriter& ReplyWriter::Text(std::string_view text) {
  return modern() ? Header('=', text.size() + 4).Body(std::string("txt:").append(text))
                  : Bulk(text);
}

ReplyWriter& ReplyWriter::Number(char type, int64_t number) {
  std::array<char, 24> line{type};
  char* end = std::to_chars(&line[1], &line[22], number).ptr;
  *end++ = '\r';
  *end++ = '\n';
  out_->append(line.data(), static_cast<size_t>(end - line.data()));
  return *this;
}

ReplyWriter& ReplyWriter::Line(char type, std::string_view text) {
  out_->push_back(type);
  return Body(text);
}

ReplyWriter& ReplyWriter::Body(std::string_view bytes) {
  // In one step, or the line end alone would double the room that a large value takes.
  if (const size_t size = out_->size() + bytes.size() + 2; size > out_->capacity()) {
    out_->reserve(size);
  }
  out_->append(bytes).append("\r\n", 2);
  return *this;
}

}  // namespace spinnaker::command
