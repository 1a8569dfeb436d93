#pragma once

#include <string>
#include <string_view>

#include "engine/base/cell.h"
#include "engine/base/ids.h"
#include "engine/base/result.h"

namespace spinnaker {

// A put, a cell's tombstone or a row's tombstone, as views into memory that someone else owns. Of
// the entries with one key the highest version counts, wherever it is. A row's tombstone hides the
// row's cells that have lower versions.
struct Entry {
  std::string_view key;
  std::string_view value;
  Lsn lsn;
  bool tombstone = false;

  [[nodiscard]] Version version() const { return lsn.sequence; }

  [[nodiscard]] bool deletes_row() const {
    return tombstone && key.ends_with(kRowTombstoneTag) && RowOf(key).size() + 1 == key.size();
  }
};

[[nodiscard]] inline std::string RowTombstoneKey(std::string_view row) {
  return std::string(row) + kRowTombstoneTag;
}

// Walks entries in key order, one for each key. It is invalid until Seek(), and after a failure.
class Cursor {
 public:
  virtual ~Cursor() = default;

  virtual Status Seek(std::string_view key) = 0;  // To the first entry at or after `key`.
  virtual Status Next() = 0;

  [[nodiscard]] bool valid() const { return valid_; }
  [[nodiscard]] const Entry& entry() const { return entry_; }  // Until the cursor moves.

 protected:
  bool valid_ = false;
  Entry entry_;
};

}  // namespace spinnaker
