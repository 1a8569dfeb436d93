#pragma once

#include <concepts>
#include <cstdint>
#include <string>
#include <string_view>

namespace spinnaker::resp {

enum class Dialect : uint8_t { kResp2 = 2, kResp3 = 3 };

// Appends replies to a string that it does not own. An array, a set or a map is its header, and
// then its items.
class Writer {
 public:
  Writer(std::string& out, Dialect dialect) : out_(&out), dialect_(dialect) {}

  Writer& Simple(std::string_view text) { return Line('+', text); }
  Writer& Ok() { return Simple("OK"); }
  // `text` starts with its kind, such as ERR. Its line ends become spaces.
  Writer& Error(std::string_view text);
  Writer& Integer(int64_t number) { return Header(':', number); }
  Writer& Bulk(std::string_view bytes) { return Header('$', bytes.size()).Body(bytes); }
  Writer& Text(std::string_view text);  // For people to read as it is.
  Writer& Null() { return modern() ? Line('_', "") : Header('$', -1); }

  Writer& Array(size_t items) { return Header('*', items); }
  Writer& Set(size_t items) { return Header(modern() ? '~' : '*', items); }
  Writer& Map(size_t pairs) { return modern() ? Header('%', pairs) : Array(2 * pairs); }

 private:
  [[nodiscard]] bool modern() const { return dialect_ == Dialect::kResp3; }

  Writer& Header(char type, std::integral auto number) {
    return Number(type, static_cast<int64_t>(number));
  }
  Writer& Number(char type, int64_t number);
  Writer& Line(char type, std::string_view text);
  Writer& Body(std::string_view bytes);

  std::string* out_;
  Dialect dialect_;
};

}  // namespace spinnaker::resp
