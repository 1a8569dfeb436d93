#pragma once

#include <cstdint>

namespace spinnaker {

// One number stands for the versions of all that a cluster stores and sends. Every encoder obeys
// the cluster's active version, which only `spin-admin cluster upgrade` raises (rule 17).
// docs/formats/versions.md says what each version has.
enum class FormatVersion : uint32_t { k1 = 1, k2 = 2 };

inline constexpr FormatVersion kNewestFormat = FormatVersion::k2;

// Where a cluster stands between two versions.
struct FormatState {
  FormatVersion active = kNewestFormat;
  // Every node has saved this one, so its features may be used. A node that is slow to save
  // `active` would refuse records of that, and hold up their ranges.
  FormatVersion usable = kNewestFormat;

  friend bool operator==(const FormatState&, const FormatState&) = default;
};

}  // namespace spinnaker
