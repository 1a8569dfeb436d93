#include <gtest/gtest.h>

#include "tests/consensus/paxos/scripted_cohort.h"

// The paper's two failure sequences. Each epoch here begins with an opening record, which takes the
// place of the figure's first write in that epoch.
namespace spinnaker::script {
namespace {

using namespace std::chrono_literals;

void WriteUpTo(ScriptedNode& leader, Sequence last) {
  while (leader->last().sequence < last) {
    leader.Write(ToString(leader->NextLsn()));
  }
}

// With two nodes, (d) is where master-slave replication is stuck. The third copy carries on.
TEST(Figure1, RangeSurvivesLosingTheSlaveAndThenTheMaster) {
  ScriptedCohort cohort;
  cohort.StartWithLeaderA();

  // (a) All are at LSN 10.
  WriteUpTo(cohort.a, 10);
  cohort.Pass(100ms);
  EXPECT_EQ(cohort.b.State(), "cmt=1.10 lst=1.10");

  // (b) The slave goes down. (c) The master goes on to LSN 20, and then goes down for good.
  cohort.Crash(kB);
  WriteUpTo(cohort.a, 20);
  cohort.Settle();
  EXPECT_EQ(cohort.a.State(), "cmt=1.20 lst=1.20");
  const std::vector<std::string> acknowledged = cohort.a.applied;
  cohort.Wipe(kA);

  // (d) The slave comes back, with LSN 10.
  cohort.Start(kB);
  EXPECT_EQ(cohort.b.State(), "cmt=1.10 lst=1.10");
  cohort.Pass(400ms);

  EXPECT_EQ(cohort.Serving(), kC);
  EXPECT_EQ(cohort.b.State(), "cmt=2.21 lst=2.21");
  EXPECT_EQ(cohort.b.applied, acknowledged);
  EXPECT_EQ(cohort.c.applied, acknowledged);
}

TEST(Figure10, TakeoverCatchUpAndLogicalTruncation) {
  ScriptedCohort cohort;
  cohort.StartWithLeaderA();
  WriteUpTo(cohort.a, 10);
  cohort.Pass(100ms);

  // S0. A has committed 1.20, but no commit message has gone out since 1.10. It has proposed 1.21
  // to both followers and 1.22 to C alone, and has forced neither.
  cohort.filter = [](NodeId /*from*/, NodeId to, const PeerMessage& /*message*/) {
    return to != kA;
  };
  WriteUpTo(cohort.a, 20);
  cohort.Settle();
  cohort.a.disk_stalled = true;
  WriteUpTo(cohort.a, 21);
  cohort.Settle();
  cohort.Cut(kA, kB);
  WriteUpTo(cohort.a, 22);
  cohort.Settle();
  cohort.a.disk.committed = 20;
  EXPECT_EQ(cohort.b.State(), "cmt=1.10 lst=1.21");
  EXPECT_EQ(cohort.c.State(), "cmt=1.10 lst=1.22");

  // S1. All go down.
  cohort.Crash(kA);
  cohort.Crash(kB);
  cohort.Crash(kC);
  cohort.filter = nullptr;
  cohort.Mend(kA, kB);

  // S2. A and B come back. B has the highest lst, so it takes over, and commits 1.11 to 1.21.
  cohort.Start(kA);
  cohort.Start(kB);
  EXPECT_EQ(cohort.a.State(), "cmt=1.20 lst=1.20");
  cohort.Pass(400ms);
  EXPECT_EQ(cohort.Serving(), kB);
  EXPECT_EQ(cohort.a.applied.back(), "1.21");
  EXPECT_EQ(cohort.b.applied.back(), "1.21");

  // S3. Writes up to 2.30 commit.
  WriteUpTo(cohort.b, 30);
  cohort.Pass(100ms);
  EXPECT_EQ(cohort.a.State(), "cmt=2.30 lst=2.30");
  EXPECT_EQ(cohort.b.State(), "cmt=2.30 lst=2.30");

  // S4. C comes back and catches up. 1.22 is logically truncated, and nothing else.
  cohort.Start(kC);
  EXPECT_EQ(cohort.c.State(), "cmt=1.10 lst=1.22");
  cohort.Pass(100ms);
  EXPECT_EQ(cohort.c.State(), "cmt=2.30 lst=2.30");
  EXPECT_EQ(cohort.c.skipped, std::vector<std::string>{"1.22-1.22"});
  EXPECT_EQ(cohort.c.applied, cohort.b.applied);

  // Later recoveries do not bring it back.
  cohort.Crash(kC);
  cohort.Start(kC);
  EXPECT_EQ(cohort.c.applied, cohort.b.applied);
}

}  // namespace
}  // namespace spinnaker::script
