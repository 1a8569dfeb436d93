#include "consensus/paxos/soundness.h"

#include "engine/base/rare_path.h"

namespace spinnaker {

bool IsSoundAfterRecovery(const Provenance& node, const RecoveryFindings& replica,
                          Durability durability) {
  if (node.first_life || node.only_copy) {
    return true;
  }
  if (replica.acked_from_memory) {
    SPIN_RARE("recovery.crashed_with_memory_log");
    return false;
  }
  if (node.copied_in_use || replica.lost_records) {
    return false;
  }
  // A child that was never admitted has acked nothing. After a crash with memory logs it counts as
  // having forgotten all the same, so that a cohort that crashed whole can elect.
  if (!replica.has_hard_state && node.log_is_vouched && replica.born_sound &&
      (durability == Durability::kDisk || node.stopped_cleanly)) {
    SPIN_RARE("recovery.crashed_during_split");
    return true;
  }
  return replica.was_sound;
}

}  // namespace spinnaker
