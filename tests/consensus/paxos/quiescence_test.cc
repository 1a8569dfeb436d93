#include <gtest/gtest.h>

#include "tests/consensus/paxos/scripted_cohort.h"

namespace spinnaker::script {
namespace {

using namespace std::chrono_literals;

class Quiescence : public ::testing::Test, public ScriptedCohort {
 protected:
  void SetUp() override {
    target = {kA, kB, kC};
    StartWithLeaderA();
    a.Write("before");
    Pass(2s);
    ASSERT_TRUE(a->Quiescent() && b->Quiescent() && c->Quiescent());
  }

  size_t MessagesIn(Duration time) {
    size_t messages = 0;
    filter = [&](NodeId /*from*/, NodeId /*to*/, const PeerMessage& /*message*/) {
      return ++messages > 0;
    };
    Pass(time);
    filter = nullptr;
    return messages;
  }
};

TEST_F(Quiescence, IdleRangeSendsNothingAndKeepsItsLeader) {
  EXPECT_EQ(MessagesIn(10s), 0U);
  EXPECT_EQ(Serving(), kA);
  EXPECT_EQ(round(), Epoch{1});
}

TEST_F(Quiescence, GrantsNoLeaseSoAStrongReadWaitsForOneRound) {
  EXPECT_FALSE(a->HasLease(now()));
  const uint64_t beat = a->RequestBeat();
  Settle();
  EXPECT_TRUE(a->BeatIsConfirmed(beat));
  for (int read = 0; read < 30; ++read) {
    EXPECT_TRUE(a->HasLease(now()));
    Pass(100ms);
  }
}

TEST_F(Quiescence, WriteEndsIt) {
  a.Write("after");
  Pass(20ms);
  EXPECT_EQ(c.applied, (std::vector<std::string>{"before", "after"}));
  EXPECT_FALSE(a->Quiescent() || b->Quiescent() || c->Quiescent());
}

TEST_F(Quiescence, SilentLeaderIsReplacedAsSoonAsEver) {
  a.paused = true;
  Pass(900ms);
  EXPECT_EQ(round(), Epoch{1});
  Pass(200ms);
  EXPECT_EQ(Serving(), kB);
}

TEST_F(Quiescence, IsolatedLeaderResigns) {
  Cut(kA, kB);
  Cut(kA, kC);
  Pass(1100ms);
  EXPECT_FALSE(a->leads());
}

TEST_F(Quiescence, GoesOnWithoutADeadFollowerWhichIsFedOnItsReturn) {
  Crash(kC);
  Pass(2s);
  EXPECT_TRUE(a->Quiescent());
  a.Write("after");
  Pass(2s);
  Start(kC);
  Pass(1s);
  EXPECT_EQ(c.applied, a.applied);
  EXPECT_TRUE(c->Quiescent());
}

TEST_F(Quiescence, FollowersStillReportTheirDisks) {
  b.low_on_space = c.low_on_space = true;
  Pass(20ms);
  EXPECT_FALSE(a->CohortHasSpace());
}

TEST_F(Quiescence, RemovedMemberNoticesThatItHasNoLeader) {
  target = {kA, kB};
  Pass(2s);
  EXPECT_EQ(c->leader(), kNoNode);
}

TEST_F(Quiescence, RoundDoesNotTimeOutWhileTheCoordinatorWorksThroughABacklog) {
  b.disk_stalled = true;
  b.coordinator_is_busy = c.coordinator_is_busy = true;
  Crash(kA);
  Pass(3s);
  b.disk_stalled = false;
  Pass(20ms);
  EXPECT_EQ(Serving(), kB);
  EXPECT_EQ(round(), Epoch{2});
}

}  // namespace
}  // namespace spinnaker::script
