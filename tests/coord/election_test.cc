#include "coord/election.h"

#include <gtest/gtest.h>

#include <deque>

#include "coord/bootstrap.h"
#include "coord/placement.h"
#include "tests/sim/world/sim_zookeeper.h"

namespace spinnaker {
namespace {

using namespace std::chrono_literals;

constexpr NodeId kFirst{1};
constexpr NodeId kSecond{2};
constexpr NodeId kThird{3};

Lsn At(uint64_t epoch, Sequence sequence) { return {Epoch{epoch}, sequence}; }

NodeId Winner(const std::map<NodeId, Candidacy>& candidates) {
  return ElectionWinner({.cohort = {kFirst, kSecond, kThird}}, candidates);
}

TEST(ElectionWinner, HasTheHighestLstOfAMajority) {
  EXPECT_EQ(Winner({{kSecond, {At(1, 9)}}}), kNoNode);
  EXPECT_EQ(Winner({{kFirst, {At(1, 9)}}, {kThird, {At(2, 3)}}}), kThird);
  EXPECT_EQ(Winner({{kSecond, {At(1, 9)}}, {kThird, {At(1, 9)}}}), kSecond);
  EXPECT_EQ(Winner({{kSecond, {.last = At(1, 9), .reluctant = true}}, {kThird, {At(1, 9)}}}),
            kThird);
}

TEST(ElectionWinner, ForgottenReplicasCountOnlyAllTogether) {
  const Candidacy ahead{.last = At(1, 9), .committed = At(1, 5), .sound = false};
  const Candidacy behind{.last = At(1, 7), .committed = At(1, 7), .sound = false};
  const Candidacy overwritten{.last = At(2, 8), .committed = At(1, 2), .sound = false};
  EXPECT_EQ(Winner({{kFirst, ahead}, {kSecond, {At(1, 1)}}}), kNoNode);
  EXPECT_EQ(Winner({{kFirst, behind}, {kSecond, ahead}}), kNoNode);
  EXPECT_EQ(Winner({{kFirst, behind}, {kSecond, ahead}, {kThird, overwritten}}), kSecond);
}

// Campaigns in every round that it hears of.
class EagerCandidate final : public Election::Observer, public Coordinator::Observer {
 public:
  EagerCandidate(sim::Scheduler& world, sim::SimZooKeeper& zookeeper, Election::Seat seat, Lsn last)
      : loop(world),
        coordinator(zookeeper.Connect(loop)),
        election(*coordinator, seat, *this),
        last_(last) {
    coordinator->SetObserver(this);
  }

  void OnHighestRound(Epoch /*round*/) override {}
  void OnRoundOpen(Epoch round) override {
    spent = round;
    election.Campaign({.round = round,
                       .cohort = {kFirst, kSecond, kThird},
                       .candidacy = {last_},
                       .alone = alone});
  }
  void OnRoundClosed(Epoch round, NodeId /*leader*/) override {
    known = spent = round;
    election.Withdraw();
  }
  void OnWon(Epoch round) override {
    won.push_back(round);
    OnRoundClosed(round, kNoNode);
  }
  void OnConnection(bool /*connected*/) override { election.OnChanged(); }
  void OnChanged(const std::string& /*path*/) override { election.OnChanged(); }

  sim::SimLoop loop;
  std::unique_ptr<Coordinator> coordinator;
  Election election;
  Epoch known{};
  Epoch spent{};
  bool alone = false;  // As in Ballot.
  std::vector<Epoch> won;

 private:
  Lsn last_;
};

struct ThreeCandidates {
  explicit ThreeCandidates(uint64_t seed) : world(seed) {
    const RoutingTable map = PlaceRanges({.members = {"a", "b", "c"}}, {1, 1}).value();
    for (const NodeId node : map.ranges[0].cohort) {
      candidates.emplace_back(world, zookeeper, Election::Seat{map.cluster, RangeId{1}, node, 9},
                              At(0, Raw(node)));
    }
    world.RunFor(1s);
    Bootstrap(*candidates[0].coordinator, map, [](const auto& made) { EXPECT_TRUE(made); });
    world.RunFor(1s);
  }

  sim::Scheduler world;
  sim::SimZooKeeper zookeeper{world};
  std::deque<EagerCandidate> candidates;
};

TEST(Election, NoEpochIsLedTwiceThroughLostReplies) {
  for (uint64_t seed = 1; seed <= 20; ++seed) {
    ThreeCandidates cohort(seed);
    cohort.zookeeper.SetLossChance(0.05);
    for (int attempt = 0; attempt < 50; ++attempt) {
      for (EagerCandidate& candidate : cohort.candidates) {
        candidate.election.Open(candidate.known, candidate.spent);
        cohort.world.RunFor(cohort.world.random().Within({0ms, 8ms}));
      }
      cohort.world.RunFor(100ms);
    }
    std::set<Epoch> led;
    for (const EagerCandidate& candidate : cohort.candidates) {
      for (const Epoch epoch : candidate.won) {
        EXPECT_TRUE(led.insert(epoch).second) << "seed " << seed;
      }
    }
    EXPECT_GT(led.size(), 5U);
    EXPECT_TRUE(cohort.candidates[0].won.empty());  // It is the lowest of every majority.
  }
}

TEST(Election, OnlyOneOfSeveralClaimsToARoundSucceeds) {
  for (uint64_t seed = 1; seed <= 20; ++seed) {
    ThreeCandidates cohort(seed);
    for (EagerCandidate& candidate : cohort.candidates) {
      candidate.alone = true;
      candidate.election.Open(Epoch{}, Epoch{});
    }
    cohort.world.RunFor(1s);
    size_t wins = 0;
    for (const EagerCandidate& candidate : cohort.candidates) {
      wins += candidate.won.size();
    }
    EXPECT_EQ(wins, 1U) << "seed " << seed;
  }
}

TEST(Election, CandidacyCountsOnlyInItsOwnRound) {
  ThreeCandidates cohort(1);
  EagerCandidate& early = cohort.candidates[0];
  EagerCandidate& late = cohort.candidates[1];
  early.election.Open(Epoch{}, Epoch{});
  cohort.world.RunFor(100ms);
  early.loop.Halt();
  late.election.Open(Epoch{}, Epoch{1});
  cohort.world.RunFor(1s);
  EXPECT_EQ(late.spent, Epoch{2});
  EXPECT_TRUE(late.won.empty());
}

}  // namespace
}  // namespace spinnaker
