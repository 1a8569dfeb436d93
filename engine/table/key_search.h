#pragma once

#include <algorithm>
#include <bit>
#include <cstdint>
#include <cstring>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/coding.h"
#include "engine/base/prefetch.h"

// Searching sorted keys while touching few of them. Neighbouring keys share a prefix, so the
// sixteen bytes after it, the key's head, nearly always decide a comparison, and heads lie side by
// side.
namespace spinnaker {

[[nodiscard]] inline size_t SharedPrefixSize(std::string_view a, std::string_view b) {
  const size_t limit = std::min(a.size(), b.size());
  size_t size = 0;
  for (; size + sizeof(uint64_t) <= limit; size += sizeof(uint64_t)) {
    const auto difference = LoadFixed<uint64_t>(&a[size]) ^ LoadFixed<uint64_t>(&b[size]);
    if (difference != 0) {
      return size + std::countr_zero(difference) / 8;
    }
  }
  while (size < limit && a[size] == b[size]) {
    ++size;
  }
  return size;
}

__extension__ using KeyHead = unsigned __int128;

// The first eight bytes, padded with zeros, as a number that sorts as they do.
[[nodiscard]] inline uint64_t LeadingWord(std::string_view bytes) {
  if (bytes.size() >= sizeof(uint64_t)) {
    return __builtin_bswap64(LoadFixed<uint64_t>(bytes.data()));
  }
  uint64_t word = 0;
  for (size_t i = 0; i < bytes.size(); ++i) {
    word |= uint64_t{static_cast<uint8_t>(bytes[i])} << (56 - 8 * i);
  }
  return word;
}

[[nodiscard]] inline KeyHead HeadOf(std::string_view suffix) {
  const std::string_view rest = suffix.substr(std::min(suffix.size(), sizeof(uint64_t)));
  return KeyHead{LeadingWord(suffix)} << 64 | LeadingWord(rest);
}

struct KeyPosition {
  size_t index = 0;  // Of the first key that is not less than the one sought.
  bool exact = false;
};

// Finds `key` among keys that all start with `prefix`. `suffix_at(i)` gives the rest of key i.
template <typename SuffixAt>
[[nodiscard]] KeyPosition SearchKeys(std::string_view prefix, std::span<const KeyHead> heads,
                                     std::string_view key, const SuffixAt& suffix_at) {
  if (heads.empty()) {
    return {};
  }
  if (SharedPrefixSize(key, prefix) < prefix.size()) {
    return {key < prefix ? 0 : heads.size()};
  }
  key.remove_prefix(prefix.size());
  const KeyHead head = HeadOf(key);
  size_t low = 0;
  for (size_t left = heads.size(); left > 1; left -= left / 2) {
    low += left / 2 * static_cast<size_t>(heads[low + left / 2 - 1] < head);  // Without a branch.
  }
  low += static_cast<size_t>(heads[low] < head);
  if (low == heads.size() || heads[low] != head) {
    return {low};
  }
  size_t high =
      std::upper_bound(heads.data() + low, heads.data() + heads.size(), head) - heads.data();
  while (low < high) {
    const size_t middle = (low + high) / 2;
    const int order = suffix_at(middle).compare(key);
    if (order == 0) {
      return {middle, true};
    }
    if (order < 0) {
      low = middle + 1;
    } else {
      high = middle;
    }
  }
  return {low};
}

// A list of ascending keys, packed for searching.
class SortedKeys {
 public:
  SortedKeys() = default;

  // Every key that is added must start with `prefix`.
  SortedKeys(std::string_view prefix, size_t count) : prefix_(prefix) {
    heads_.reserve(count);
    ends_.reserve(count);
  }

  void AddSuffix(std::string_view suffix) {
    heads_.push_back(HeadOf(suffix));
    suffixes_.append(suffix);
    ends_.push_back(suffixes_.size());
  }

  [[nodiscard]] size_t size() const { return heads_.size(); }
  [[nodiscard]] std::string at(size_t i) const { return prefix_ + std::string(suffix(i)); }

  // Starts fetching what LowerBound() looks at in its first four steps.
  void PrefetchSearch() const {
    constexpr size_t kProbes = 16;
    for (size_t i = 1; i < kProbes && size() >= kProbes; ++i) {
      Prefetch(&heads_[i * size() / kProbes - 1], 1);
    }
  }

  // The index of the first key at or after `key`; size() if there is none.
  [[nodiscard]] size_t LowerBound(std::string_view key) const {
    return SearchKeys(prefix_, heads_, key, [this](size_t i) { return suffix(i); }).index;
  }

  [[nodiscard]] size_t memory_bytes() const {
    return prefix_.capacity() + suffixes_.capacity() + size() * (sizeof(KeyHead) + sizeof(size_t));
  }

 private:
  [[nodiscard]] std::string_view suffix(size_t i) const {
    const size_t start = i == 0 ? 0 : ends_[i - 1];
    return {suffixes_.data() + start, ends_[i] - start};
  }

  std::string prefix_;
  std::vector<KeyHead> heads_;
  std::vector<size_t> ends_;
  std::string suffixes_;
};

}  // namespace spinnaker
