#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "consensus/paxos/descriptor.h"
#include "consensus/range/retry_table.h"
#include "net/protocol/routing.h"

namespace spinnaker {

// What a range's manifest holds beside its tables, and a shipment carries with them.
struct RangeState {
  // Whose files these are (rule 14).
  struct Owner {
    Uuid cluster;
    RangeId range{};

    friend bool operator==(const Owner&, const Owner&) = default;
  };

  Owner owner;
  Descriptor descriptor;
  // It was split off a sound replica. This stands in for its hard state until the log has that.
  bool born_sound = false;
  RetryTable retries;

  [[nodiscard]] static std::string Encode(const Owner& owner, const Descriptor& descriptor,
                                          bool born_sound, const RetryTable& retries);
  // Nothing for a newer version.
  static std::optional<RangeState> Decode(std::string_view bytes);
};

// For a replica that holds nothing yet.
[[nodiscard]] Descriptor DescriptorOf(const RangeRoute& route);

}  // namespace spinnaker
