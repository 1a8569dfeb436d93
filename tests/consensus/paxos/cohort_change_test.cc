#include <gtest/gtest.h>

#include "tests/consensus/paxos/scripted_cohort.h"

namespace spinnaker::script {
namespace {

using namespace std::chrono_literals;
using Nodes = std::vector<NodeId>;

class CohortChange : public ::testing::Test, public ScriptedCohort {
 protected:
  void SetUp() override {
    target = {kA, kB, kC};
    StartWithLeaderA();
    a.Write("before");
    d.disk.sound = false;
  }

  // Each cohort that `node` has in its log, in order.
  static std::vector<Nodes> Cohorts(const ScriptedNode& node) {
    std::vector<Nodes> cohorts;
    for (const std::string& bytes : node.disk.records) {
      if (const RecordView record(bytes); record.kind() == RecordKind::kDescribe) {
        Decoder in(record.body());
        cohorts.push_back(Descriptor::DecodeFrom(in).cohort);
      }
    }
    return cohorts;
  }
};

TEST_F(CohortChange, MemberIsAddedBeforeOneIsRemoved) {
  target = {kA, kB, kD};
  Start(kD);
  Pass(2s);
  EXPECT_EQ(Cohorts(a), (std::vector<Nodes>{{kA, kB, kC, kD}, {kA, kB, kD}}));
  EXPECT_EQ(d.applied, a.applied);

  Crash(kC);
  Crash(kA);
  Pass(1s);
  EXPECT_EQ(Serving(), kB);
}

TEST_F(CohortChange, LearnerCountsOnlyOnceItHasCaughtUp) {
  target = {kA, kB, kD};
  Start(kD);
  d.has_room = false;
  Pass(2s);
  EXPECT_EQ(Cohorts(a), std::vector<Nodes>{});

  d.has_room = true;
  b.disk_stalled = c.disk_stalled = true;
  a.Write("on A and the learner only");
  Settle();
  EXPECT_EQ(a.applied, std::vector<std::string>{"before"});
}

TEST_F(CohortChange, NoChangeBeforeTheOpeningRecordCommits) {
  Pass(100ms);
  target = {kB, kC, kD};
  Crash(kA);
  filter = [](NodeId /*from*/, NodeId to, const PeerMessage& message) {
    const auto* propose = std::get_if<Propose>(&message);
    return to != kC || propose == nullptr || propose->records.empty();
  };
  Start(kD);
  Pass(3s);
  ASSERT_TRUE(b->leads());
  EXPECT_EQ(Cohorts(b), std::vector<Nodes>{});
  filter = nullptr;
  Pass(3s);
  EXPECT_EQ(b->descriptor().cohort, (Nodes{kB, kC, kD}));
}

TEST_F(CohortChange, LeaderThatIsToGoHandsOverAndItsSuccessorFinishes) {
  target = {kC, kB, kD};
  Start(kD);
  Pass(3s);
  EXPECT_EQ(Serving(), kC);
  EXPECT_EQ(c->descriptor().cohort, (Nodes{kB, kC, kD}));
  Pass(5s);
  EXPECT_EQ(round(), Epoch{2});  // A, left behind with its old cohort, disturbs nobody.
}

TEST_F(CohortChange, RemovalThatWouldLeaveNoMajorityWaits) {
  Crash(kB);
  Settle();
  target = {kA, kB};
  Pass(3s);
  EXPECT_EQ(a->latest_descriptor().cohort, (Nodes{kA, kB, kC}));
  Start(kB);
  Pass(1s);
  EXPECT_EQ(a->descriptor().cohort, (Nodes{kA, kB}));
}

TEST_F(CohortChange, MemberThatMissedTheChangeStillVotes) {
  Pass(100ms);
  Crash(kC);
  target = {kA, kC, kD};
  Start(kD);
  Pass(3s);
  ASSERT_EQ(d->descriptor().cohort, (Nodes{kA, kC, kD}));
  Wipe(kB);
  Crash(kA);
  Start(kC);
  Pass(2s);
  EXPECT_EQ(Serving(), kD);
  EXPECT_EQ(c.applied, std::vector<std::string>{"before"});
}

TEST_F(CohortChange, MoveToANodeThatNeverComesIsGivenUp) {
  target = {kA, kB, kD};
  Pass(31s);
  EXPECT_EQ(a.given_up, Nodes{kD});
  EXPECT_EQ(Cohorts(a), std::vector<Nodes>{});
}

TEST_F(CohortChange, LearnerIsAddedOnlyOnceTheMapKnowsOfIt) {
  map_takes_notes = false;
  target = {kA, kB, kD};
  Start(kD);
  Pass(2s);
  EXPECT_EQ(d.applied, a.applied);
  EXPECT_EQ(Cohorts(a), std::vector<Nodes>{});
  map_takes_notes = true;
  Pass(1s);
  EXPECT_EQ(a->descriptor().cohort, (Nodes{kA, kB, kD}));
}

TEST_F(CohortChange, JoiningOfANodeThatIsNoLongerWantedIsCalledOff) {
  joining = kD;
  Pass(100ms);
  EXPECT_EQ(Cohorts(a), (std::vector<Nodes>{{kA, kB, kC}}));
  EXPECT_EQ(joining, kNoNode);
}

TEST_F(CohortChange, HandOverNeedsNoElection) {
  const size_t campaigned = b.campaigns.size();
  target = {kB, kA, kC};
  Pass(20ms);
  EXPECT_EQ(Serving(), kB);
  EXPECT_EQ(round(), Epoch{2});
  EXPECT_EQ(b.campaigns.size(), campaigned);
  EXPECT_EQ(b.applied, std::vector<std::string>{"before"});
}

TEST_F(CohortChange, TransfereeThatLacksACommittedWriteDoesNotLead) {
  Pass(2s);
  b.has_room = false;
  a.Write("not on B");
  target = {kB, kA, kC};
  Pass(2s);
  b.has_room = true;
  Pass(1s);
  for (const ScriptedNode* node : {&a, &b, &c}) {
    EXPECT_EQ(node->applied, (std::vector<std::string>{"before", "not on B"}));
  }
}

TEST_F(CohortChange, LeadershipReturnsAfterARestart) {
  Crash(kA);
  Pass(1s);
  Start(kA);
  Pass(4s);
  EXPECT_EQ(Serving(), kB);
  Pass(2s);
  EXPECT_EQ(Serving(), kA);
}

}  // namespace
}  // namespace spinnaker::script
