#pragma once

#include <cstdint>
#include <new>
#include <string_view>

#include "engine/table/arena.h"
#include "engine/table/entry.h"

namespace spinnaker {

// An entry in a memtable's arena. Its key and its value follow it.
class MemtableItem {
 public:
  static MemtableItem& Create(Arena& arena, const Entry& entry) {
    char* const bytes = arena.Allocate(sizeof(MemtableItem) + entry.key.size() + entry.value.size(),
                                       alignof(MemtableItem));
    entry.key.copy(bytes + sizeof(MemtableItem), entry.key.size());
    entry.value.copy(bytes + sizeof(MemtableItem) + entry.key.size(), entry.value.size());
    return *new (bytes) MemtableItem(entry);
  }

  MemtableItem(const MemtableItem&) = delete;
  MemtableItem& operator=(const MemtableItem&) = delete;

  [[nodiscard]] std::string_view key() const {
    return {reinterpret_cast<const char*>(this + 1), key_size_};
  }

  [[nodiscard]] Entry entry() const {
    return {key(), {key().data() + key_size_, value_size_}, lsn_, tombstone_ != 0};
  }

  // Indexes hold the first item that had a key, and that leads to the last.
  [[nodiscard]] const MemtableItem& latest() const { return *latest_; }
  void SetLatest(const MemtableItem& item) { latest_ = &item; }

 private:
  explicit MemtableItem(const Entry& entry)
      : lsn_(entry.lsn),
        key_size_(entry.key.size()),
        tombstone_(entry.tombstone ? 1 : 0),
        value_size_(entry.value.size()) {}

  const MemtableItem* latest_ = this;
  Lsn lsn_;
  uint32_t key_size_ : 31;
  uint32_t tombstone_ : 1;
  uint32_t value_size_;
};

}  // namespace spinnaker
