#pragma once

#include <vector>

#include "engine/store/contents.h"
#include "engine/store/ship_protocol.h"

namespace spinnaker {

struct TableSet {
  Offer offer;
  std::vector<TablePtr> tables;  // In the offer's order.
};

// What a replica that has applied `since` or more needs, to have exactly `contents` (rule 11).
[[nodiscard]] TableSet ChooseTableSet(const Contents& contents, Sequence since, bool full);

}  // namespace spinnaker
