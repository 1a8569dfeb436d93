#pragma once

#include <cstdint>
#include <string>
#include <vector>

#include "engine/base/cell.h"
#include "engine/base/coding.h"
#include "engine/base/ids.h"

namespace spinnaker {

// Which keys a range holds, and on which nodes. It changes by a kDescribe record, whose body is the
// whole new descriptor (rule 15), and the cluster map follows once that has committed.
struct Descriptor {
  uint64_t generation = 0;
  KeySpan span;
  std::vector<NodeId> cohort;

  // Added to every sequence that clients see, so that a restored cluster's versions lie above
  // those of its backup.
  Version version_offset = 0;

  Sequence born = 0;  // Of the record that split it off its parent.

  // Its own latest split, in which `child` took the keys from the end of `span` to `child_end`.
  Lsn split;
  RangeId child{};
  std::string child_end;
  bool spread_child = false;  // The child is to move to where there is least load.

  [[nodiscard]] bool HasMember(NodeId node) const;
  [[nodiscard]] size_t Majority() const { return cohort.size() / 2 + 1; }

  // The child's first descriptor, if this is the one that made the split.
  [[nodiscard]] Descriptor Child() const;

  void EncodeTo(Encoder& out) const;
  static Descriptor DecodeFrom(Decoder& in);

  friend bool operator==(const Descriptor&, const Descriptor&) = default;
};

}  // namespace spinnaker
