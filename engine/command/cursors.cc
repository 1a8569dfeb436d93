#include "engine/command/cursors.h"

namespace spinnaker::command {
namespace {

constexpr size_t kPlaceOverheadBytes = 144;
constexpr int kCursorBits = 53;  // Some clients keep a cursor in a double.

}  // namespace

uint64_t Cursors::Save(std::string_view scope, std::string_view key, uint64_t previous) {
  // A client may repeat its last call, but hardly the one before. With those forgotten first, a
  // long scan does not push out the cursor of a slow one.
  if (const auto last = by_cursor_.find(previous); last != by_cursor_.end()) {
    Demote(last->second->previous);
  }
  held_bytes_ += key.size() + kPlaceOverheadBytes;
  while (held_bytes_ > max_bytes_ && !places_.empty()) {
    held_bytes_ -= places_.front().key.size() + kPlaceOverheadBytes;
    by_cursor_.erase(places_.front().cursor);
    places_.pop_front();
  }

  uint64_t cursor = 0;
  while (cursor == 0 || by_cursor_.contains(cursor)) {
    cursor = random_() >> (64 - kCursorBits);
  }
  by_cursor_[cursor] =
      places_.insert(places_.end(), {cursor, previous, scope.size(), std::string(key)});
  return cursor;
}

void Cursors::Demote(uint64_t cursor) {
  if (const auto found = by_cursor_.find(cursor); found != by_cursor_.end()) {
    places_.splice(places_.begin(), places_, found->second);
  }
}

std::optional<std::string_view> Cursors::Find(std::string_view scope, uint64_t cursor) const {
  const auto found = by_cursor_.find(cursor);
  if (found == by_cursor_.end() || found->second->scope_bytes != scope.size() ||
      !found->second->key.starts_with(scope)) {
    return std::nullopt;
  }
  return found->second->key;
}

}  // namespace spinnaker::command
