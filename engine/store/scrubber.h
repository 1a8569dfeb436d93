#pragma once

#include <cstddef>
#include <cstdint>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/io/loop.h"
#include "engine/store/catalog.h"

namespace spinnaker {

// Slowly verifies what the disk holds of every table of a shard, over and over, to find damage
// before a read does.
class Scrubber {
 public:
  Scrubber(Loop& loop, uint64_t bytes_per_second);

  void Add(Catalog& catalog);
  void Remove(Catalog& catalog);

 private:
  void Step();
  void EnterStore(size_t store);
  [[nodiscard]] const TableSlice* NextTable() const;
  void Pause(Duration pause);

  Loop* loop_;
  uint64_t bytes_per_second_;
  std::vector<Catalog*> catalogs_;
  bool started_ = false;

  // Tables go by file number. Those written after the store was entered wait for the next round.
  size_t store_ = 0;
  uint64_t file_number_ = 0;
  uint64_t last_file_number_ = 0;
  uint64_t offset_ = 0;

  Timer timer_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
