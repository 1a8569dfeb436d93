#pragma once

#include <functional>
#include <optional>
#include <string>
#include <string_view>

#include "engine/base/cell.h"
#include "engine/base/result.h"

namespace spinnaker::command {

// The rows that an operation is evaluated against, at one moment, with the versions that clients
// see. A cell's views end with the next call.
//
// A call fails with kCold instead of waiting for the disk or working for long. The whole operation
// is then evaluated again later, so evaluating must have no effect of its own.
class ReadView {
 public:
  using Visitor = std::function<bool(const CellView&)>;

  virtual ~ReadView() = default;

  virtual Result<std::optional<CellView>> Get(std::string_view row, std::string_view column) = 0;

  // Visits the cells with keys in [from, to) in order, until `visit` returns false or it has done a
  // bounded amount of work. An empty `to` has no end. Gives the key to go on from, if any.
  virtual Result<std::optional<std::string>> Scan(std::string_view from, std::string_view to,
                                                  const Visitor& visit) = 0;

  virtual Result<bool> RowExists(std::string_view row) = 0;
};

}  // namespace spinnaker::command
