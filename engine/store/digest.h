#pragma once

#include <memory>
#include <vector>

#include "engine/store/contents.h"
#include "engine/store/store.h"
#include "engine/table/memtable.h"
#include "engine/table/merge_cursor.h"

namespace spinnaker {

// Hashes the live cells of a snapshot of a store, a step at a time. It belongs off the loop.
class Digester {
 public:
  Digester(ContentsPtr contents, std::vector<std::shared_ptr<const Memtable>> memtables,
           KeySpan span);

  // Blocks for a bounded time. True once digest() is complete.
  Result<bool> Step();

  [[nodiscard]] Store::Digest digest() const { return digest_; }

 private:
  Status Start();

  ContentsPtr contents_;
  std::vector<std::shared_ptr<const Memtable>> memtables_;
  KeySpan span_;
  std::unique_ptr<MergeCursor> cursor_;
  Store::Digest digest_;
};

}  // namespace spinnaker
