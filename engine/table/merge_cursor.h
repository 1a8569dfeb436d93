#pragma once

#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "engine/table/entry.h"

namespace spinnaker {

// The union of several cursors: for each key, the entry with the highest version.
class MergeCursor final : public Cursor {
 public:
  explicit MergeCursor(std::vector<std::unique_ptr<Cursor>> inputs);

  Status Seek(std::string_view key) override;
  Status Next() override;

  // Tells of a row's tombstone that lies before the key that was sought.
  void NoteRowTombstone(std::string_view row, Version version);

  // Whether the entry is a cell of a row whose tombstone the cursor has passed.
  [[nodiscard]] bool in_deleted_row() const {
    return !deleted_row_.empty() && entry_.key.size() > deleted_row_.size() &&
           entry_.key[deleted_row_.size()] == kColumnTag;
  }

  // Whether that tombstone hides the entry.
  [[nodiscard]] bool hidden() const { return entry_.version() < deleted_at_ && in_deleted_row(); }

  [[nodiscard]] bool live() const { return !entry_.tombstone && !hidden(); }

 private:
  Status Advance(size_t rank);
  void Settle();

  std::vector<std::unique_ptr<Cursor>> inputs_;
  std::vector<Cursor*> order_;  // The valid inputs, by key and then by falling version.
  std::string deleted_row_;
  Version deleted_at_ = 0;
};

}  // namespace spinnaker
