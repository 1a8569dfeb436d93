#include "consensus/paxos/descriptor.h"

#include <algorithm>

#include "consensus/paxos/options.h"

namespace spinnaker {

bool Descriptor::HasMember(NodeId node) const { return std::ranges::count(cohort, node) > 0; }

Descriptor Descriptor::Child() const {
  return {generation, {span.to, child_end}, cohort, version_offset, split.sequence};
}

void Descriptor::EncodeTo(Encoder& out) const {
  out.Varint(generation).Bytes(span.from).Bytes(span.to).List(cohort).Varint(version_offset);
  out.Varint(born).Put(split).Varint(child).Bytes(child_end).Varint(spread_child);
}

Descriptor Descriptor::DecodeFrom(Decoder& in) {
  Descriptor descriptor{in.Varint(),          {std::string(in.Bytes()), std::string(in.Bytes())},
                        in.List<NodeId>(),    in.Varint(),
                        in.Varint(),          in.GetLsn(),
                        in.Varint<RangeId>(), std::string(in.Bytes()),
                        in.Varint<bool>()};
  if (descriptor.cohort.empty() || descriptor.cohort.size() > kMaxCohortSize) {
    in.Reject();
  }
  return descriptor;
}

}  // namespace spinnaker
