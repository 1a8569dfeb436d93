#pragma once

#include <span>
#include <string_view>

#include "engine/base/operations.h"
#include "engine/base/result.h"
#include "engine/command/effects.h"
#include "engine/command/read_view.h"

namespace spinnaker::command {

// A write of the native API, which has passed the checks of its request: the changes apply to the
// row if every condition holds (§5.1).
struct RowWrite {
  std::string_view row;
  std::span<const Condition> conditions;
  std::span<const Change> changes;
  WriteMode mode = WriteMode::kPlain;
};

// A plain write without conditions reads nothing. Only the view's errors are returned.
Status Evaluate(const RowWrite& write, ReadView& view, Effects& effects);

}  // namespace spinnaker::command
