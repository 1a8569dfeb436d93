#include "consensus/paxos/soundness.h"

#include <gtest/gtest.h>

namespace spinnaker {
namespace {

constexpr RecoveryFindings kIntact{.has_hard_state = true, .was_sound = true};

bool IsSound(const Provenance& node, const RecoveryFindings& replica) {
  return IsSoundAfterRecovery(node, replica, Durability::kDisk);
}

TEST(Soundness, RestartKeepsWhatTheHardStateSays) {
  EXPECT_TRUE(IsSound({}, kIntact));
  EXPECT_FALSE(IsSound({}, {.has_hard_state = true}));
}

TEST(Soundness, ReplicaThatMayHaveForgottenIsNotSound) {
  EXPECT_FALSE(IsSound({}, {}));
  EXPECT_FALSE(IsSound({.copied_in_use = true}, kIntact));
  EXPECT_FALSE(IsSound({}, {.has_hard_state = true, .was_sound = true, .acked_from_memory = true}));
  EXPECT_FALSE(IsSound({}, {.has_hard_state = true, .was_sound = true, .lost_records = true}));
}

TEST(Soundness, NewNodeAndOnlyCopyAreSound) {
  EXPECT_TRUE(IsSound({.first_life = true}, {}));
  EXPECT_TRUE(IsSound({.only_copy = true}, {.lost_records = true}));
}

TEST(Soundness, ChildThatWasNeverAdmittedIsSoundOnlyWithATrustedLog) {
  constexpr RecoveryFindings kChild{.born_sound = true};
  EXPECT_TRUE(IsSound({.log_is_vouched = true}, kChild));
  EXPECT_FALSE(IsSound({}, kChild));
  EXPECT_FALSE(IsSoundAfterRecovery({.log_is_vouched = true}, kChild, Durability::kMemory));
  EXPECT_TRUE(IsSoundAfterRecovery({.log_is_vouched = true, .stopped_cleanly = true}, kChild,
                                   Durability::kMemory));
}

}  // namespace
}  // namespace spinnaker
