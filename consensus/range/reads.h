#pragma once

#include <optional>
#include <string>
#include <vector>

#include "consensus/range/store_view.h"
#include "engine/base/cell.h"
#include "engine/base/result.h"
#include "engine/command/effects.h"
#include "engine/store/store.h"
#include "net/protocol/messages.h"

namespace spinnaker {

// Answers gets, scans and commands that only read, from one range's store, each at one LSN. The
// reply holds until the next call here or on the store. A store's kCold passes through.
class RangeReader {
 public:
  // `version_offset` is added to the versions and the sequence of each reply.
  RangeReader(Store& store, const Version& version_offset)
      : store_(store), version_offset_(version_offset), view_(store) {}

  Result<Reply*> Read(const GetRequest& request);
  Result<Reply*> Read(const ScanRequest& request);

  // It must hear of every change to the store.
  void OnApplied(const Write& write) { view_.OnWrite(write.mutations); }
  void OnInstalled() { view_.ForgetSearches(); }

  // Frees what a large reply took.
  void Shrink();

 private:
  // The sizes of a cell whose bytes lie in `bytes_`. A row of 0 is that of the cell before.
  struct Copied {
    size_t row;
    size_t column;
    size_t value;
    Version version;
  };

  Result<Reply*> RunCommand(const GetRequest& request);

  // These copy a page of the keys before `to`, and give the key to go on from.
  using Resume = Result<std::optional<std::string>>;
  Resume CopyCells(const ScanRequest& request, std::string_view to);
  Resume CopyRows(const ScanRequest& request, std::string_view to);
  [[nodiscard]] bool IsFull(const ScanRequest& request) const;
  Status ShowMarkers(std::string_view marker);

  void Begin();
  void Copy(const CellView& cell, bool new_row);
  Reply* Finish();

  Store& store_;
  const Version& version_offset_;
  StoreView view_;
  command::Effects effects_;
  std::string bytes_;
  std::vector<Copied> copied_;
  std::string resume_;
  Reply reply_;
};

}  // namespace spinnaker
