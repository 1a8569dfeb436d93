#pragma once

#include <chrono>
#include <cstddef>
#include <cstdint>

#include "engine/base/bounds.h"
#include "engine/base/clock.h"

namespace spinnaker {

enum class Durability : uint8_t {
  kDisk,    // A replica acks what it has forced.
  kMemory,  // It acks what it has received, and forces it later (Appendix D.6.2).
};

enum class StrongReads : uint8_t { kLease, kQuorum };

inline constexpr size_t kMaxCohortSize = 9;

// A lease is safe while no clock gains more than this many parts in 100 on another.
inline constexpr int kMaxDriftPercent = 5;

struct ReplicaOptions {
  Durability durability = Durability::kDisk;
  StrongReads strong_reads = StrongReads::kLease;

  Duration heartbeat = std::chrono::milliseconds(50);
  // The longest that followers go without news of a commit, when no proposal carries it.
  Duration commit_period = std::chrono::milliseconds(10);
  Duration lease = std::chrono::milliseconds(250);
  // A peer that says nothing for this long is taken for lost.
  Duration silence = std::chrono::milliseconds(1000);
  // A leader whose log forces nothing for this long resigns.
  Duration log_stall = std::chrono::seconds(3);
  // A leader hands back to the range's preferred leader once that has kept up for this long. 0:
  // never.
  Duration return_leadership_after = std::chrono::seconds(5);
  // A move is rolled back when its new replica has said nothing for this long.
  Duration learner_timeout = std::chrono::seconds(30);
  // A range that nobody has used for this long leaves its heartbeats to the links. 0: never.
  Duration quiesce_after = std::chrono::seconds(1);

  size_t proposal_bytes = 1 * kMiB;  // Of records in one message.
  size_t window_bytes = 8 * kMiB;    // Sent to one follower and not yet acked.
};

}  // namespace spinnaker
