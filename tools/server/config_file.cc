#include "tools/server/config_file.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <cctype>
#include <cerrno>
#include <fstream>
#include <map>
#include <utility>
#include <vector>

#include "engine/base/bounds.h"
#include "engine/base/text.h"
#include "tools/common/text_decoding.h"

namespace spinnaker {
namespace {

constexpr size_t kMaxConfigBytes = 1 * kMiB;

// Editors and web pages slip in no-break and zero-width spaces, and curl the quotes. DOS ends a
// file with control-Z.
constexpr auto kBlanks = std::to_array<std::string_view>(
    {" ", "\t", "\x1a", "\xC2\xA0", "\xE2\x80\x8B", "\xEF\xBB\xBF"});
constexpr auto kQuotes = std::to_array<std::pair<std::string_view, std::string_view>>(
    {{"\"", "\""}, {"'", "'"}, {"\xE2\x80\x9C", "\xE2\x80\x9D"}, {"\xE2\x80\x98", "\xE2\x80\x99"}});

std::string_view TrimBlanks(std::string_view text) {
  for (size_t before = 0; before != text.size();) {
    before = text.size();
    for (const std::string_view blank : kBlanks) {
      text.remove_prefix(text.starts_with(blank) ? blank.size() : 0);
      text.remove_suffix(text.ends_with(blank) ? blank.size() : 0);
    }
  }
  return text;
}

bool IsBlankOrComment(std::string_view text) {
  text = TrimBlanks(text);
  return text.empty() || text[0] == '#' || text[0] == ';';
}

// "Log_Size" and "--log-size" are both "log-size".
std::string SettingName(std::string_view typed) {
  std::string name;
  for (const unsigned char letter : typed.substr(typed.starts_with("--") ? 2 : 0)) {
    name += letter == '_' ? '-' : static_cast<char>(std::tolower(letter));
  }
  return name;
}

Result<std::string_view> SettingValue(std::string_view text) {
  for (const auto& [open, close] : kQuotes) {
    if (text.starts_with(open)) {
      const size_t end = text.find(close, open.size());
      if (end == std::string_view::npos || !IsBlankOrComment(text.substr(end + close.size()))) {
        return Fail(Code::kInvalid, "a quoted value must end with its closing quote");
      }
      return text.substr(open.size(), end - open.size());
    }
  }
  for (size_t at = 0; at < text.size(); ++at) {
    if ((at == 0 || text[at - 1] == ' ' || text[at - 1] == '\t') &&
        IsBlankOrComment(text.substr(at))) {
      return TrimBlanks(text.substr(0, at));
    }
  }
  return text;
}

class ConfigReader {
 public:
  explicit ConfigReader(Command& command) {
    for (Argument& argument : command.arguments()) {
      // Salvage is for one start. Left in a file, it would hide the next loss.
      if (argument.name != "--config" && argument.name != "--salvage") {
        names_.push_back(SettingName(argument.name));
        flags_[names_.back()] = &argument;
      }
    }
  }

  Status Read(std::string_view line, size_t number) {
    const size_t separator = line.find_first_of("=:");
    if (separator == std::string_view::npos) {
      return Fail(
          Code::kInvalid,
          fmt::format("'{}' is not a setting; write NAME = VALUE, or start a comment with #",
                      Printable(line.substr(0, 60))));
    }
    const std::string name = SettingName(TrimBlanks(line.substr(0, separator)));
    if (!flags_.contains(name)) {
      const std::string hint = Suggestion(name.substr(0, 60), names_);
      return Fail(Code::kInvalid,
                  fmt::format("unknown setting '{}'{}", Printable(name.substr(0, 60)),
                              hint.empty() ? "; 'spinnaker serve --help' lists them" : hint));
    }
    if (const auto [first, fresh] = lines_.emplace(name, number); !fresh) {
      return Fail(Code::kInvalid,
                  fmt::format("{} is set on line {} too; keep one", name, first->second));
    }
    const Status set = Set(*flags_[name], TrimBlanks(line.substr(separator + 1)));
    return set ? set : Fail(Code::kInvalid, name + ": " + set.error().message);
  }

 private:
  static Status Set(Argument& flag, std::string_view text) {
    SPIN_ASSIGN(const std::string_view value, SettingValue(text));
    if (value.empty()) {
      return Fail(Code::kInvalid, "the value is missing; give one, or remove the line");
    }
    return std::exchange(flag.given, true) ? Status() : flag.set(value);
  }

  std::vector<std::string> names_;
  std::map<std::string, Argument*> flags_;
  std::map<std::string, size_t> lines_;
};

}  // namespace

Status ApplyConfig(std::string_view bytes, const std::string& path, Command& command) {
  const Result<std::string> decoded = DecodeText(bytes);
  if (!decoded) {
    return Fail(Code::kInvalid, path + ", " + decoded.error().message);
  }
  ConfigReader reader(command);
  std::string_view text = *decoded;
  for (size_t number = 1; !text.empty(); ++number) {
    const std::string_view line = text.substr(0, text.find('\n'));
    text.remove_prefix(std::min(line.size() + 1, text.size()));
    if (IsBlankOrComment(line)) {
      continue;
    }
    if (const Status read = reader.Read(TrimBlanks(line), number); !read) {
      return Fail(Code::kInvalid,
                  fmt::format("{}, line {}: {}", path, number, read.error().message));
    }
  }
  return {};
}

Status ApplyConfigFile(const std::string& path, Command& command) {
  std::string bytes(kMaxConfigBytes + 1, '\0');
  std::ifstream file(path, std::ios::binary);
  file.read(bytes.data(), static_cast<std::streamsize>(bytes.size()));
  if (!file.is_open() || file.bad()) {
    return Fail(Code::kInvalid,
                SystemError("cannot read " + path, errno).message + "; check --config");
  }
  bytes.resize(static_cast<size_t>(file.gcount()));
  if (bytes.size() > kMaxConfigBytes) {
    return Fail(Code::kInvalid,
                fmt::format("{} is over {}, so it is no config file; check --config", path,
                            FormatSize(kMaxConfigBytes)));
  }
  return ApplyConfig(bytes, path, command);
}

}  // namespace spinnaker
