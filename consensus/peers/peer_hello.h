#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "engine/base/format_version.h"
#include "engine/base/ids.h"
#include "engine/base/result.h"

namespace spinnaker {

// The first frame in each direction of a link between nodes (docs/formats/cluster.md).
struct PeerHello {
  // The protocol's versions are the format versions. A node speaks those from `active` on.
  [[nodiscard]] std::string Encode(FormatVersion active) const;
  static Result<PeerHello> Decode(std::string_view frame, FormatVersion active);

  Uuid cluster;
  NodeId from{};
  NodeId to{};
  uint64_t incarnation = 0;
  size_t shard = 0;
  size_t shards = 1;
  uint16_t version = 0;  // Of one that was decoded: the highest that both ends speak.
};

}  // namespace spinnaker
