#pragma once

#include <algorithm>
#include <cstdint>
#include <span>
#include <string_view>
#include <utility>
#include <vector>

#include "engine/base/check.h"

namespace spinnaker::command {

constexpr char ToLower(char letter) {
  return letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
}

[[nodiscard]] inline bool IsWord(std::string_view argument, std::string_view lower_case) {
  return std::ranges::equal(argument, lower_case, {}, ToLower);
}

// Entries that have distinct names in lower case, to be found by a name in any case.
template <typename Entry>
class NameIndex {
 public:
  explicit NameIndex(std::vector<Entry> entries) : entries_(std::move(entries)) {
    std::ranges::sort(entries_, {}, &Entry::name);
    SPIN_CHECK(std::ranges::adjacent_find(entries_, {}, &Entry::name) == entries_.end());
    for (const Entry& entry : entries_) {
      prefixes_.push_back(PrefixOf(entry.name));
    }
  }

  [[nodiscard]] std::span<const Entry> entries() const { return entries_; }

  [[nodiscard]] const Entry* Find(std::string_view name) const {
    const uint64_t prefix = PrefixOf(name);
    for (auto i =
             static_cast<size_t>(std::ranges::lower_bound(prefixes_, prefix) - prefixes_.begin());
         i < prefixes_.size() && prefixes_[i] == prefix; ++i) {
      if (IsWord(name, entries_[i].name)) {
        return &entries_[i];
      }
    }
    return nullptr;
  }

 private:
  // The first eight letters, as one number that sorts as they do.
  static uint64_t PrefixOf(std::string_view name) {
    uint64_t prefix = 0;
    for (size_t i = 0; i < sizeof prefix; ++i) {
      prefix = prefix << 8 | (i < name.size() ? static_cast<uint8_t>(ToLower(name[i])) : 0U);
    }
    return prefix;
  }

  std::vector<Entry> entries_;
  std::vector<uint64_t> prefixes_;
};

}  // namespace spinnaker::command
