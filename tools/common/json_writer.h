#pragma once

#include <concepts>
#include <cstddef>
#include <string>
#include <string_view>
#include <type_traits>

#include "engine/base/ids.h"

namespace spinnaker {

// Writes JSON on one line. Keys and strings may be any bytes: they are spelled by SpellBytes(), and
// control characters are escaped, so that they cannot drive a terminal.
//
//   JsonWriter json;
//   json.Object().Field("id", 1).Key("tables").Array().Value("a.sst").End().End();
//   Print(json.Line());
class JsonWriter {
 public:
  JsonWriter& Object();
  JsonWriter& Array();
  JsonWriter& End();  // Of the innermost object or array.
  JsonWriter& Key(std::string_view key);

  JsonWriter& Value(std::string_view bytes);
  JsonWriter& Value(const char* text) { return Value(std::string_view(text)); }
  JsonWriter& Value(std::nullptr_t) { return Verbatim("null"); }
  JsonWriter& Value(bool truth) { return Verbatim(truth ? "true" : "false"); }
  JsonWriter& Value(double number);  // null unless it is finite.
  JsonWriter& Value(Lsn lsn);        // {"epoch": E, "sequence": S}
  template <std::integral T>
  JsonWriter& Value(T number) {
    return Verbatim(std::to_string(number));
  }
  template <typename T>
    requires std::is_enum_v<T>
  JsonWriter& Value(T id) {
    return Value(Raw(id));
  }
  JsonWriter& Verbatim(std::string_view json);  // A value that is JSON already.

  template <typename T>
  JsonWriter& Field(std::string_view key, const T& value) {
    return Key(key).Value(value);
  }

  // Takes what has been written so far; long output can be printed piece by piece.
  [[nodiscard]] std::string Take();
  [[nodiscard]] std::string Line() { return Take() + '\n'; }

 private:
  JsonWriter& Open(std::string_view opener, char closer);

  std::string text_;
  std::string closers_;
  bool needs_comma_ = false;
};

}  // namespace spinnaker
