#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "engine/base/ids.h"
#include "engine/base/result.h"

namespace spinnaker {

// The first frame in each direction of a link between nodes (docs/formats/cluster.md).
struct PeerHello {
  [[nodiscard]] std::string Encode() const;  // With the versions that this build speaks.
  static Result<PeerHello> Decode(std::string_view frame);

  Uuid cluster;
  NodeId from{};
  NodeId to{};
  uint64_t incarnation = 0;
  size_t shard = 0;
  size_t shards = 1;
  uint16_t version = 0;  // Of one that was decoded: the highest that both ends speak.
};

}  // namespace spinnaker
