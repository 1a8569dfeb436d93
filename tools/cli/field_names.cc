#include "tools/cli/field_names.h"

#include <fmt/core.h>

#include <algorithm>
#include <clocale>
#include <cwctype>

#include "tools/cli/row_printer.h"
#include "tools/common/command.h"

namespace spinnaker {
namespace {

// The characters of UTF-8 text in lower case, whatever the user's locale is.
std::u32string FoldCase(std::string_view text) {
  static const locale_t unicode = newlocale(LC_CTYPE_MASK, "C.UTF-8", nullptr);
  std::u32string folded;
  for (const unsigned char byte : text) {
    if ((byte & 0xC0) == 0x80 && !folded.empty()) {
      folded.back() = folded.back() << 6 | (byte & 0x3FU);
    } else {
      folded.push_back(byte & (byte < 0x80 ? 0x7FU : (byte < 0xE0 ? 0x1FU : 0x0FU)));
    }
  }
  for (char32_t& character : folded) {
    character = unicode != nullptr ? towlower_l(character, unicode) : std::towlower(character);
  }
  return folded;
}

std::string_view Abridged(std::string_view name) { return name.substr(0, 60); }

}  // namespace

std::string_view TrimName(std::string_view name) {
  for (size_t before = std::string_view::npos; name.size() != before;) {
    before = name.size();
    for (const std::string_view blank : {" ", "\t", "\xC2\xA0", "\xEF\xBB\xBF"}) {
      name.remove_prefix(name.starts_with(blank) ? blank.size() : 0);
      name.remove_suffix(name.ends_with(blank) ? blank.size() : 0);
    }
  }
  return name;
}

Result<size_t> FindKeyField(const std::vector<std::string_view>& names, std::string_view wanted) {
  for (const std::string_view spelling : {wanted, TrimName(wanted)}) {
    if (const auto exact = std::ranges::find(names, spelling); exact != names.end()) {
      return exact - names.begin();
    }
  }
  const std::u32string folded = FoldCase(TrimName(wanted));
  std::vector<std::string_view> near;
  size_t index = 0;
  for (size_t i = 0; i < names.size(); ++i) {
    if (FoldCase(TrimName(names[i])) == folded) {
      near.push_back(names[i]);
      index = i;
    }
  }
  if (near.size() > 1) {
    return Fail(Code::kInvalid, fmt::format("--key '{}' could mean any of {}; spell it exactly",
                                            Legible(wanted), ListNames(near)));
  }
  if (near.empty()) {
    return Fail(Code::kNotFound,
                fmt::format("the key field '{}' is missing: the fields are {}{}", Legible(wanted),
                            ListNames(names), Suggestion(wanted, {names.begin(), names.end()})));
  }
  return index;
}

std::string ListNames(const std::vector<std::string_view>& names) {
  constexpr size_t kMostListed = 12;
  std::string list = names.empty() ? "none" : "";
  for (size_t i = 0; i < std::min(names.size(), kMostListed); ++i) {
    list += fmt::format("{}'{}'", i == 0 ? "" : ", ", Legible(Abridged(names[i])));
  }
  return names.size() > kMostListed
             ? fmt::format("{} and {} more", list, names.size() - kMostListed)
             : list;
}

Status CheckDistinct(std::vector<std::string_view> names) {
  std::erase(names, std::string_view());
  std::ranges::sort(names);
  if (const auto twice = std::ranges::adjacent_find(names); twice != names.end()) {
    return Fail(Code::kInvalid, fmt::format("the field name '{}' is repeated; rename one of them",
                                            Legible(Abridged(*twice))));
  }
  return {};
}

}  // namespace spinnaker
