#pragma once

#include "consensus/paxos/options.h"

// Rule 8: a replica that may have forgotten an ack or a promise is not sound, and does not vote.
namespace spinnaker {

// What a node knows, as it starts, of where its files come from.
struct Provenance {
  bool first_life = false;      // No replica of this node has ever acked or promised anything.
  bool copied_in_use = false;   // So it may have forgotten, whatever its log says.
  bool log_is_vouched = false;  // A range that it has no hard state for is newer than the log.
  bool stopped_cleanly = false;
  bool only_copy = false;  // No peer could ever tell it more.
};

// What local recovery has found of one replica.
struct RecoveryFindings {
  bool has_hard_state = false;
  bool was_sound = false;          // By its hard state.
  bool acked_from_memory = false;  // By its hard state, so the node has crashed since.
  bool born_sound = false;         // It was split off a sound replica.
  bool lost_records = false;       // Its tables are older than its log.
};

[[nodiscard]] bool IsSoundAfterRecovery(const Provenance& node, const RecoveryFindings& replica,
                                        Durability durability);

}  // namespace spinnaker
