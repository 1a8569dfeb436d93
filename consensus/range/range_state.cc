#include "consensus/range/range_state.h"

#include <utility>

#include "engine/base/coding.h"

namespace spinnaker {
namespace {

constexpr uint32_t kRangeStateVersion = 1;

}  // namespace

std::string RangeState::Encode(const Owner& owner, const Descriptor& descriptor, bool born_sound,
                               const RetryTable& retries) {
  std::string bytes;
  Encoder out(bytes);
  out.Varint(kRangeStateVersion).Put(owner.cluster).Varint(owner.range);
  descriptor.EncodeTo(out);
  out.Varint(born_sound).Bytes(retries.Encode());
  return bytes;
}

std::optional<RangeState> RangeState::Decode(std::string_view bytes) {
  Decoder in(bytes);
  if (in.Varint() != kRangeStateVersion) {
    return std::nullopt;
  }
  RangeState state{
      {in.GetUuid(), in.Varint<RangeId>()}, Descriptor::DecodeFrom(in), in.Varint<bool>()};
  std::optional<RetryTable> retries = RetryTable::Decode(in.Bytes());
  if (!in.ok() || !retries) {
    return std::nullopt;
  }
  state.retries = *std::move(retries);
  return state;
}

Descriptor DescriptorOf(const RangeRoute& route) {
  return {.generation = route.generation, .span = route.span, .cohort = route.cohort};
}

}  // namespace spinnaker
