#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "engine/base/ids.h"

// Keys whose byte order is the order of (table, key, column).
//
//   row key   = escape(table) 00 01 escape(key) 00 01      escape turns 00 into 00 FF
//   cell key  = row key, 01, column
//   row key, 00 is the place of the row's tombstone, ahead of its cells
//
// No row key is a prefix of another, so a cell key lies between the same row keys as its row does.
namespace spinnaker {

inline constexpr std::string_view kDefaultTable = "default";
inline constexpr char kRowTombstoneTag = 0;
inline constexpr char kColumnTag = 1;

void AppendRowKey(std::string& out, std::string_view table, std::string_view key);
[[nodiscard]] std::string RowKey(std::string_view table, std::string_view key);
[[nodiscard]] std::string CellKey(std::string_view row, std::string_view column);

// What the row keys of all keys in `table` that start with `key_prefix` start with.
[[nodiscard]] std::string RowKeyPrefix(std::string_view table, std::string_view key_prefix);

// The first string after all that start with `prefix`; empty if there is none.
[[nodiscard]] std::string PrefixEnd(std::string_view prefix);

// The row key that `cell_key` starts with; empty if it has none.
[[nodiscard]] std::string_view RowOf(std::string_view cell_key);

struct RowName {
  std::string table;
  std::string key;
};
[[nodiscard]] std::optional<RowName> ParseRowKey(std::string_view row);

// The half-open span [from, to) of encoded keys. An empty `to` has no end.
struct KeySpan {
  std::string from;
  std::string to;

  [[nodiscard]] bool Contains(std::string_view key) const {
    return key >= from && (to.empty() || key < to);
  }
  friend bool operator==(const KeySpan&, const KeySpan&) = default;
};

// A live cell, as views into memory that someone else owns.
struct CellView {
  std::string_view row;
  std::string_view column;
  std::string_view value;
  Version version = 0;
};

}  // namespace spinnaker
