#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "engine/store/manifest.h"
#include "engine/table/run.h"

namespace spinnaker {

// A manifest with its tables open. Once shared it is immutable, so background work may read it
// while the store moves on.
struct Contents {
  [[nodiscard]] Manifest ToManifest() const {
    Manifest manifest{flushed, dropped, *state, {}, span};
    for (const RunPtr& run : runs) {
      auto& listings = manifest.runs.emplace_back();
      for (const TableSlice& slice : run->slices()) {
        listings.push_back(
            {slice.file_number, slice.from, slice.table->info(), slice.outside_bytes});
      }
    }
    return manifest;
  }

  // Run by run. They last as long as the runs do.
  [[nodiscard]] std::vector<const TableSlice*> Slices() const {
    std::vector<const TableSlice*> slices;
    for (const RunPtr& run : runs) {
      for (const TableSlice& slice : run->slices()) {
        slices.push_back(&slice);
      }
    }
    return slices;
  }

  Lsn flushed;
  Sequence dropped = 0;
  std::shared_ptr<const std::string> state = std::make_shared<std::string>();
  std::vector<RunPtr> runs;  // Newest first, which guides merging. No answer depends on it.
  KeySpan span;
  uint64_t upheavals = 0;  // Installs and splits since the store was opened. Each ends all merges.
};

using ContentsPtr = std::shared_ptr<const Contents>;

}  // namespace spinnaker
