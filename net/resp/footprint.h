#pragma once

#include <cstdint>
#include <span>
#include <string_view>
#include <vector>

#include "engine/base/ids.h"

namespace spinnaker::resp {

// The rows of one read, by their hashes, with the states of each that it saw and that it must see.
// Rows are kept apart because the sequences of two ranges say nothing of each other.
class Footprint {
 public:
  // A read of more rows counts as one of any row.
  static constexpr size_t kMaxRows = 1024;
  static uint64_t Hash(std::string_view row);

  Footprint() = default;  // Of a read that may see any row.
  explicit Footprint(std::string_view row) : only_{.hash = Hash(row)} {}
  explicit Footprint(std::vector<uint64_t> hashes);

  // `key` is an index into `hashes`, if it was given those.
  void Saw(size_t key, Sequence sequence);
  // It must see no less of any row than `earlier` did.
  void Follow(const Footprint& earlier);
  [[nodiscard]] bool IsStale() const;
  void StartOver();

  [[nodiscard]] uint64_t only_row() const { return only_.hash; }  // 0 unless it has just one.

 private:
  struct Row {
    uint64_t hash = 0;  // 0: any row.
    Sequence earliest = UINT64_MAX;
    Sequence latest = 0;
    Sequence must_see = 0;
  };

  [[nodiscard]] std::span<Row> Matching(uint64_t hash);

  Row only_;                    // Unless there are several.
  std::vector<Row> several_;    // By hash.
  std::vector<uint64_t> keys_;  // The hash of each.
};

}  // namespace spinnaker::resp
