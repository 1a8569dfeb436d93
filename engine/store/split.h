#pragma once

#include <optional>
#include <string>

#include "engine/store/contents.h"

// What a split needs to know of tables. These read indexes, and block.
namespace spinnaker {

// Gives `contents` a new span: leaves out the tables that lie outside it, and notes how much of
// each of the others does.
void Narrow(Contents& contents, const KeySpan& span);

// The row key that comes nearest to halving the tables' bytes in `span`, with a row before it.
Result<std::optional<std::string>> MiddleRow(const Contents& contents, const KeySpan& span);

}  // namespace spinnaker
