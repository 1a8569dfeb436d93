#pragma once

#include <vector>

#include "engine/store/contents.h"
#include "engine/store/ship_protocol.h"

namespace spinnaker {

struct Cargo {
  Offer offer;
  std::vector<TablePtr> tables;  // In the offer's order.
};

// What a replica that has applied `since` or more needs, to have exactly `contents` (rule 11).
[[nodiscard]] Cargo ChooseCargo(const Contents& contents, Sequence since, bool full);

}  // namespace spinnaker
