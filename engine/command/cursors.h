#pragma once

#include <cstdint>
#include <functional>
#include <list>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <utility>

#include "engine/base/bounds.h"

namespace spinnaker::command {

// A scan goes on from a key, but clients take a cursor for a number. So the keys are kept here, for
// all connections. The numbers are random, so that one from another node, or from before a restart,
// is refused and not mistaken.
class Cursors {
 public:
  explicit Cursors(std::function<uint64_t()> random, size_t max_bytes = 4 * kMiB)
      : random_(std::move(random)), max_bytes_(max_bytes) {}

  // `scope` is the table's prefix or the row that is scanned, and `key` starts with it. `previous`
  // is the cursor that the scan came from, or 0. Never gives 0.
  uint64_t Save(std::string_view scope, std::string_view key, uint64_t previous);

  // The view ends with the next Save().
  [[nodiscard]] std::optional<std::string_view> Find(std::string_view scope, uint64_t cursor) const;

  [[nodiscard]] size_t held_bytes() const { return held_bytes_; }

 private:
  struct Place {
    uint64_t cursor;
    uint64_t previous;
    size_t scope_bytes;
    std::string key;
  };

  void Demote(uint64_t cursor);

  std::function<uint64_t()> random_;
  size_t max_bytes_;
  size_t held_bytes_ = 0;
  std::list<Place> places_;  // The first is the next to be forgotten.
  std::map<uint64_t, std::list<Place>::iterator> by_cursor_;
};

}  // namespace spinnaker::command
