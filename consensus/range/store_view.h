#pragma once

#include <functional>
#include <map>
#include <span>
#include <string>

#include "engine/base/record.h"
#include "engine/command/read_view.h"
#include "engine/store/store.h"

namespace spinnaker {

// A view that finds out whether a row exists by scanning it. A row with many deleted cells takes
// several turns, so it remembers how far each search has come.
class SearchingView : public command::ReadView {
 public:
  Result<bool> RowExists(std::string_view row) final;

  // It must hear of every write that comes into view, since a put can land behind a search.
  void OnWrite(std::span<const Mutation> mutations) {
    if (!searches_.empty()) [[unlikely]] {
      RewindSearches(mutations);
    }
  }
  void ForgetSearches() { searches_.clear(); }

 private:
  void RewindSearches(std::span<const Mutation> mutations);

  // By row, the key before which the row has no cell.
  std::map<std::string, std::string, std::less<>> searches_;
};

// What a range has committed.
class StoreView final : public SearchingView {
 public:
  explicit StoreView(Store& store) : store_(store) {}

  Result<std::optional<CellView>> Get(std::string_view row, std::string_view column) override;
  Result<std::optional<std::string>> Scan(std::string_view from, std::string_view to,
                                          const Visitor& visit) override;

  Version version_offset = 0;  // As in Descriptor.

 private:
  Store& store_;
};

}  // namespace spinnaker
