#pragma once

#include <concepts>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "engine/base/operations.h"

namespace spinnaker::command {

// Appends replies in Redis's protocol to a string that it does not own. An array, a set or a map is
// its header, and then its items.
class ReplyWriter {
 public:
  ReplyWriter(std::string& out, Dialect dialect) : out_(&out), dialect_(dialect) {}

  ReplyWriter& Simple(std::string_view text) { return Line('+', text); }
  ReplyWriter& Ok() { return Simple("OK"); }
  // `text` starts with its kind, such as ERR. Its line ends become spaces.
  ReplyWriter& Error(std::string_view text);
  ReplyWriter& Integer(int64_t number) { return Header(':', number); }
  ReplyWriter& Bulk(std::string_view bytes) { return Header('$', bytes.size()).Body(bytes); }
  ReplyWriter& BulkOrNull(std::optional<std::string_view> bytes) {
    return bytes ? Bulk(*bytes) : Null();
  }
  ReplyWriter& Text(std::string_view text);  // For people to read as it is.
  ReplyWriter& Null() { return modern() ? Line('_', "") : Header('$', -1); }

  ReplyWriter& Array(size_t items) { return Header('*', items); }
  ReplyWriter& Set(size_t items) { return Header(modern() ? '~' : '*', items); }
  ReplyWriter& Map(size_t pairs) { return modern() ? Header('%', pairs) : Array(2 * pairs); }

 private:
  [[nodiscard]] bool modern() const { return dialect_ == Dialect::kResp3; }

  ReplyWriter& Header(char type, std::integral auto number) {
    return Number(type, static_cast<int64_t>(number));
  }
  ReplyWriter& Number(char type, int64_t number);
  ReplyWriter& Line(char type, std::string_view text);
  ReplyWriter& Body(std::string_view bytes);

  std::string* out_;
  Dialect dialect_;
};

}  // namespace spinnaker::command
