#include <gtest/gtest.h>

#include "tests/consensus/paxos/scripted_cohort.h"

namespace spinnaker::script {
namespace {

using namespace std::chrono_literals;
using Values = std::vector<std::string>;

class Rules : public ::testing::Test, public ScriptedCohort {
 protected:
  explicit Rules(const ReplicaOptions& options = {}) : ScriptedCohort(options) {}
  void SetUp() override { StartWithLeaderA(); }

  void Isolate(NodeId id) {
    for (const NodeId other : {kA, kB, kC}) {
      Cut(id, other);
    }
  }

  void Rejoin(NodeId id) {
    for (const NodeId other : {kA, kB, kC}) {
      if (other != id) {
        Mend(id, other);
      }
    }
  }
};

TEST_F(Rules, AckWaitsForTheForce) {
  b.disk_stalled = c.disk_stalled = true;
  a.Write("x");
  Pass(200ms);  // Heartbeats are answered meanwhile.
  EXPECT_EQ(a.applied, Values{});
  b.Force();
  Settle();
  EXPECT_EQ(a.applied, Values{"x"});
}

TEST_F(Rules, LateForceOfATruncatedWriteCountsForNothing) {
  // C takes a write from A and is slow to force it. A forgets it, and wins again with B.
  a.disk_stalled = c.disk_stalled = true;
  Cut(kA, kB);
  a.Write("lost");
  Settle();
  Crash(kA);
  Isolate(kC);
  Mend(kA, kB);
  Start(kA);
  Pass(2s);
  ASSERT_EQ(Serving(), kA);

  Sequence acked = 0;
  filter = [&](NodeId from, NodeId /*to*/, const PeerMessage& message) {
    if (const auto* ack = std::get_if<Ack>(&message); ack != nullptr && from == kC) {
      acked = ack->forced;
    }
    return true;
  };
  Rejoin(kC);
  Pass(100ms);
  ASSERT_EQ(c.skipped, Values{"1.2-1.2"});
  c.Force(1);
  Pass(100ms);
  EXPECT_EQ(acked, 1U);
  c.Force();
  Settle();
  EXPECT_EQ(acked, 2U);
}

TEST_F(Rules, TwoFollowersCommitWithoutTheLeadersForce) {
  a.disk_stalled = true;
  a.Write("x");
  Settle();
  EXPECT_EQ(a.applied, Values{"x"});
}

TEST_F(Rules, CandidateCampaignsOnlyOnceItsPromiseIsForced) {
  b.campaigns.clear();
  b.disk_stalled = true;
  Crash(kA);
  Pass(300ms);
  EXPECT_EQ(b->promised(), Epoch{2});
  EXPECT_TRUE(b.campaigns.empty());
  b.Force();
  EXPECT_EQ(b.campaigns.size(), 1U);
  EXPECT_EQ(b.disk.promised, Epoch{2});
}

TEST_F(Rules, PromiseRefusesTheOldLeaderAcrossARestart) {
  a.paused = true;
  Isolate(kA);
  Pass(1500ms);
  ASSERT_EQ(Serving(), kB);
  Crash(kB);
  Crash(kC);
  Start(kC);
  a.paused = false;
  Mend(kA, kC);
  a.reaches_coordinator = false;
  a.Write("late");
  Pass(200ms);
  EXPECT_EQ(a.applied, Values{});
  EXPECT_EQ(c->last(), (Lsn{Epoch{2}, 2}));
}

TEST_F(Rules, ReproposedWriteCommitsOnlyWithTheOpeningRecord) {
  Cut(kA, kC);
  filter = [](NodeId /*from*/, NodeId to, const PeerMessage& /*message*/) { return to != kA; };
  a.Write("old");
  Settle();
  Crash(kA);

  // B wins. C forces the old write, but not yet the record that opens the epoch.
  filter = [&](NodeId /*from*/, NodeId /*to*/, const PeerMessage& message) {
    const auto* propose = std::get_if<Propose>(&message);
    c.disk_stalled |= propose != nullptr && !propose->records.empty();
    return true;
  };
  Pass(400ms);
  ASSERT_TRUE(b->leads());
  while (c->forced() < 2) {
    c.Force(1);
  }
  Pass(100ms);
  EXPECT_EQ(b.applied, Values{});
  EXPECT_FALSE(b->Serving());

  c.Force();
  Settle();
  EXPECT_EQ(b.applied, Values{"old"});
  EXPECT_TRUE(b->Serving());
}

TEST_F(Rules, FollowerKeepsItsTailUntilThereIsAConflict) {
  a.Write("acknowledged");
  Settle();
  ASSERT_EQ(a.applied, Values{"acknowledged"});
  ASSERT_EQ(c.State(), "cmt=1.1 lst=1.2");
  Crash(kA);
  // The new leader makes contact, but its records do not get through.
  filter = [](NodeId /*from*/, NodeId /*to*/, const PeerMessage& message) {
    const auto* propose = std::get_if<Propose>(&message);
    return propose == nullptr || propose->records.empty();
  };
  Pass(400ms);
  ASSERT_EQ(c->leader(), kB);
  EXPECT_EQ(c.State(), "cmt=1.1 lst=1.2");
  filter = nullptr;
  Pass(200ms);
  EXPECT_EQ(c.applied, Values{"acknowledged"});
  EXPECT_EQ(c.skipped, Values{});
}

TEST_F(Rules, LeaseIsTimedFromTheSendingOfTheHeartbeat) {
  const Instant sent = now();
  filter = [&](NodeId /*from*/, NodeId /*to*/, const PeerMessage& message) {
    const auto* propose = std::get_if<Propose>(&message);
    return propose == nullptr || propose->sent_at <= sent + 50ms;
  };
  b.paused = c.paused = true;
  Pass(250ms);
  b.paused = c.paused = false;
  Settle();  // The acks arrive only now.
  EXPECT_TRUE(a->HasLease(sent + 250ms));
  EXPECT_FALSE(a->HasLease(sent + 50ms + 240ms));
}

TEST_F(Rules, NobodyCampaignsWhileTheLeaseRunsEvenAfterARestart) {
  Isolate(kA);
  Crash(kB);
  Crash(kC);
  Start(kB);
  Start(kC);
  while (a->HasLease(now())) {
    EXPECT_EQ(round(), Epoch{1});
    Pass(10ms);
  }
  Pass(100ms);
  EXPECT_EQ(Serving(), kB);
}

TEST_F(Rules, BeatIsConfirmedOnlyByLaterAcks) {
  const uint64_t beat = a->RequestBeat();
  EXPECT_FALSE(a->BeatIsConfirmed(beat));
  Settle();
  EXPECT_TRUE(a->BeatIsConfirmed(beat));
  Isolate(kA);
  const uint64_t unanswered = a->RequestBeat();
  Pass(500ms);
  EXPECT_FALSE(a->BeatIsConfirmed(unanswered));
}

TEST_F(Rules, ResetLinkStartsAnElectionAsSoonAsTheLeaseIsOver) {
  Crash(kA);
  Pass(240ms);
  EXPECT_EQ(Serving(), kNoNode);
  Pass(20ms);
  EXPECT_EQ(Serving(), kB);
}

TEST_F(Rules, SilentLeaderIsReplacedAndResigns) {
  Isolate(kA);
  Pass(950ms);
  EXPECT_EQ(round(), Epoch{1});
  Pass(100ms);
  EXPECT_EQ(Serving(), kB);
  EXPECT_FALSE(a->leads());
  Pass(5s);
  EXPECT_EQ(round(), Epoch{2});  // A reaches the coordinator, and disturbs nobody.
}

TEST_F(Rules, OneCutOffFollowerDeposesNoOne) {
  Cut(kA, kC);
  Pass(5s);
  Mend(kA, kC);
  Pass(200ms);
  EXPECT_EQ(round(), Epoch{1});
  EXPECT_EQ(c->leader(), kA);
}

TEST_F(Rules, WithoutTheCoordinatorNobodyPromisesAndTheLeaderHoldsOn) {
  a.reaches_coordinator = b.reaches_coordinator = c.reaches_coordinator = false;
  Isolate(kA);
  Pass(5s);
  EXPECT_EQ(Serving(), kNoNode);
  Rejoin(kA);
  Pass(100ms);
  EXPECT_EQ(Serving(), kA);
  EXPECT_EQ(round(), Epoch{1});
}

TEST_F(Rules, PauseOfAllNodesCausesNoElection) {
  a.paused = b.paused = c.paused = true;
  Pass(10s);
  b.paused = c.paused = false;
  Pass(100ms);
  a.paused = false;
  Pass(2s);
  EXPECT_EQ(round(), Epoch{1});
}

TEST_F(Rules, LeaderWithAStalledLogResigns) {
  a.disk_stalled = true;
  a.Write("x");
  Pass(3500ms);
  EXPECT_EQ(Serving(), kB);
}

TEST_F(Rules, RetiringLeaderHandsOverWithoutWaitingForTheLease) {
  a.Write("x");
  a->Retire();
  Settle();
  EXPECT_EQ(Serving(), kB);
  EXPECT_EQ(a.applied, Values{"x"});
}

TEST_F(Rules, WipedReplicaDoesNotVote) {
  Cut(kA, kC);
  a.Write("on A and B only");
  Settle();
  Wipe(kB);
  Crash(kA);
  Start(kB);
  Pass(10s);
  EXPECT_EQ(Serving(), kNoNode);

  Mend(kA, kC);
  Start(kA);
  Pass(1s);
  EXPECT_EQ(Serving(), kA);
  EXPECT_EQ(b.applied, Values{"on A and B only"});
  EXPECT_TRUE(b.disk.sound);
}

TEST_F(Rules, WipedReplicaTakesTheHighestRoundAsPromised) {
  a.paused = true;
  Isolate(kA);
  Pass(1500ms);
  ASSERT_EQ(Serving(), kB);
  Crash(kB);
  Wipe(kC);
  Start(kC);
  a.paused = false;
  a.reaches_coordinator = false;
  Mend(kA, kC);
  a.Write("late");
  Pass(200ms);
  EXPECT_EQ(a.applied, Values{});
}

TEST_F(Rules, LastSoundCopyWaitsForTheOperator) {
  a.Write("kept");
  Pass(100ms);
  Wipe(kA);
  Wipe(kB);
  Start(kA);
  Start(kB);
  Pass(10s);
  EXPECT_EQ(Serving(), kNoNode);

  ASSERT_TRUE(c->TakeOverAlone(0));
  Pass(1s);
  EXPECT_EQ(Serving(), kC);
  EXPECT_EQ(a.applied, Values{"kept"});
  EXPECT_GT(c.Write("next").sequence, uint64_t{1} << 32);  // No lost write's version comes again.
}

TEST_F(Rules, SecondRecoveryFromNothingReplacesACopyOfTheFirst) {
  const auto recover_from = [this](ScriptedNode& node, Sequence floor) {
    Wipe(kA);
    Wipe(kB);
    Start(kA);
    Start(kB);
    Pass(2s);
    ASSERT_TRUE(node->TakeOverAlone(floor));
    Pass(1s);
  };
  recover_from(c, Sequence{1} << 40);
  const Lsn lost = c.Write("lost");
  Pass(100ms);
  Cut(kA, kC);
  Cut(kB, kC);
  recover_from(a, Sequence{1} << 41);
  EXPECT_GT(a.Write("new").sequence, lost.sequence);
  Rejoin(kC);
  Pass(2s);
  EXPECT_EQ(c.applied, Values{"new"});
}

TEST_F(Rules, RoundsLengthenUntilASlowCoordinatorAnswersInTime) {
  claim_delay = 600ms;
  Crash(kA);
  Pass(10s);
  EXPECT_NE(Serving(), kNoNode);
}

TEST_F(Rules, FollowerWithoutRoomDropsProposalsAndCatchesUpLater) {
  c.has_room = false;
  a.Write("x");
  a.Write("y");
  Pass(200ms);
  EXPECT_EQ(c.State(), "cmt=1.1 lst=1.1");
  c.has_room = true;
  Pass(100ms);
  EXPECT_EQ(c.applied, (Values{"x", "y"}));
}

class MemoryLogs : public Rules {
 protected:
  MemoryLogs() : Rules({.durability = Durability::kMemory}) {}
};

TEST_F(MemoryLogs, WriteCommitsWithNoForce) {
  a.disk_stalled = b.disk_stalled = c.disk_stalled = true;
  a.Write("x");
  Settle();
  EXPECT_EQ(a.applied, Values{"x"});
}

TEST_F(MemoryLogs, IfAllHaveForgottenAllMustBePresent) {
  a.disk_stalled = b.disk_stalled = true;
  a.Write("forced by C only");
  Settle();
  for (const NodeId id : {kA, kB, kC}) {
    Crash(id);
  }
  Start(kA);
  Start(kB);
  Pass(5s);
  EXPECT_EQ(Serving(), kNoNode);
  Start(kC);
  Pass(2s);
  EXPECT_EQ(Serving(), kC);
  EXPECT_EQ(a.applied, Values{"forced by C only"});
}

}  // namespace
}  // namespace spinnaker::script
