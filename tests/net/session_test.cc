#include <gtest/gtest.h>

#include <algorithm>

#include "tests/net/scripted_cluster.h"

namespace spinnaker {
namespace {

using namespace std::chrono_literals;

class SessionTest : public testing::Test, public ScriptedCluster {
 protected:
  // Each test starts with the routes known, and n1 leading.
  void SetUp() override {
    ASSERT_TRUE(Settle(Put("warm")).ok());
    writes.clear();
  }

  void Hold(size_t number) {
    node(number).script = [this](const Request& /*request*/, const Caller& caller) {
      held.push_back(caller);
      return true;
    };
  }

  // The node gives these answers to its next requests.
  void Answer(size_t number, std::deque<Outcome> outcomes) {
    node(number).script = [outcomes = std::move(outcomes)](const Request& /*request*/,
                                                           const Caller& caller) mutable {
      if (outcomes.empty()) {
        return false;
      }
      caller.Answer({.outcome = outcomes.front(), .text = "scripted"});
      outcomes.pop_front();
      return true;
    };
  }

  void SplitAt(std::string_view key, Sequence born = 0) {
    ++routes.version;
    routes.ranges.push_back(routes.ranges[0]);
    routes.ranges[1].id = RangeId{2};
    routes.ranges[1].born = born;
    routes.ranges[0].span.to = routes.ranges[1].span.from = RowKey("t", key);
    session->FetchRoutes([](const Result<RoutingTable>& /*installed*/) {});
    world.RunFor(10ms);
  }

  std::vector<Caller> held;
};

TEST_F(SessionTest, HandOverCostsMillisecondsAndNoDoubt) {
  leader = kNoNode;
  world.After(2ms, [this] { leader = NodeId{3}; });
  const Duration start = world.now();
  EXPECT_TRUE(Settle(Put("k")).ok());
  EXPECT_LT(world.now() - start, 6ms);
  EXPECT_EQ(writes.back().node, NodeId{3});
  EXPECT_FALSE(writes.back().doubted);
}

TEST_F(SessionTest, KilledLeadersWritesAreResentOnceInOrderAndInDoubt) {
  Hold(1);
  Ending& first = Put("k");
  for (int i = 0; i < 99; ++i) {
    Put("k");
  }
  world.RunFor(10ms);
  node(1).server.reset();
  leader = kNoNode;
  world.RunFor(300ms);
  leader = NodeId{2};
  const Duration elected = world.now();
  EXPECT_TRUE(Settle(first).ok());
  EXPECT_LT(world.now() - elected, 10ms);
  ASSERT_EQ(writes.size(), 200);
  for (size_t i = 0; i < 100; ++i) {
    EXPECT_FALSE(writes[i].doubted);
    EXPECT_TRUE(writes[100 + i].doubted);
    EXPECT_EQ(writes[100 + i].id, writes[i].id);
    EXPECT_EQ(writes[100 + i].after, i == 0 ? 0 : writes[i - 1].id.request);
  }
}

TEST_F(SessionTest, SilentLeaderIsLeftWhenAnotherLeads) {
  node(1).loop.Pause(60s);
  leader = NodeId{2};
  const Duration start = world.now();
  EXPECT_TRUE(Settle(Put("k")).ok());
  EXPECT_LT(world.now() - start, 400ms);
  EXPECT_TRUE(writes.back().doubted);
}

TEST_F(SessionTest, IdleClientStillHangsUpOnASilentLeader) {
  node(1).loop.Pause(60s);
  leader = NodeId{2};
  ASSERT_TRUE(Settle(Put("k")).ok());
  world.RunFor(61s);
  EXPECT_EQ(node(1).server->connections(), 0);
}

TEST_F(SessionTest, SlowLeaderIsNeverSentAWriteTwice) {
  node(1).loop.Pause(1s);
  EXPECT_TRUE(Settle(Put("paused")).ok());
  Hold(1);
  world.After(8s, [this] { held.at(0).Answer({}); });
  EXPECT_TRUE(Settle(Put("held")).ok());
  EXPECT_EQ(writes.size(), 2);
}

TEST_F(SessionTest, WriteThatNoLeaderTookIsUnavailable) {
  leader = kNoNode;
  EXPECT_EQ(Settle(Put("k")).code(), Code::kUnavailable);
  EXPECT_EQ(writes.size(), 1);
}

TEST_F(SessionTest, UnansweredWriteIsUnknownButAReadIsNot) {
  Hold(1);
  const Ending& read = Read("k", false);
  EXPECT_EQ(Settle(Put("k")).code(), Code::kUnknown);
  EXPECT_EQ(read.code(), Code::kUnavailable);
}

TEST_F(SessionTest, RefusalSettlesAWriteOnlyIfItWasNeverInDoubt) {
  const auto after = [this](std::deque<Outcome> outcomes) {
    Answer(1, std::move(outcomes));
    return Settle(Put("k")).code();
  };
  EXPECT_EQ(after({Outcome::kRetry, Outcome::kRefused}), Code::kUnavailable);
  EXPECT_EQ(after({Outcome::kNotLeader, Outcome::kInvalid}), Code::kInvalid);
  EXPECT_EQ(after({Outcome::kInDoubt, Outcome::kRefused}), Code::kUnknown);
  EXPECT_EQ(after({Outcome::kInDoubt, Outcome::kRetry, Outcome::kInvalid}), Code::kUnknown);
  EXPECT_EQ(after({Outcome::kInDoubt, Outcome::kForgotten}), Code::kUnknown);
  EXPECT_EQ(after({Outcome::kInDoubt, Outcome::kConflict}), Code::kConflict);
}

TEST_F(SessionTest, WriteIsNotRetriedPastTheAgeThatRangesRemember) {
  session->SetTimeout(1h);
  leader = kNoNode;
  const Duration start = world.now();
  EXPECT_EQ(Settle(Put("k")).code(), Code::kUnavailable);
  EXPECT_LT(world.now() - start, kMaxRetryAge + 1s);
}

TEST_F(SessionTest, AfterSkipsResolvedWrites) {
  Hold(1);
  Put("k");
  Put("k");
  Put("k");
  Put("other");
  world.RunFor(5ms);
  EXPECT_EQ(writes.at(3).after, 0);
  held[1].Answer({.outcome = Outcome::kInvalid});
  held[2].Answer({.outcome = Outcome::kRetry});
  world.RunFor(5ms);
  EXPECT_EQ(writes.at(4).after, writes[0].id.request);
  held[0].Answer({});
  held[4].Answer({.outcome = Outcome::kRetry});
  world.RunFor(20ms);
  EXPECT_EQ(writes.at(5).after, 0);
  EXPECT_EQ(writes[5].id.floor, writes[2].id.request);
}

TEST_F(SessionTest, FloorIsKeptForEachRange) {
  SplitAt("m");
  Hold(1);
  for (const char* key : {"a", "x", "b", "y"}) {
    Put(key);
  }
  world.RunFor(5ms);
  ASSERT_EQ(writes.size(), 4);
  EXPECT_EQ(writes[2].id.floor, writes[0].id.request);
  EXPECT_EQ(writes[3].id.floor, writes[1].id.request);
}

TEST_F(SessionTest, TimelineReadsAreSpreadAndNeedOneReplica) {
  node(2).applied = node(3).applied = node(1).applied;
  for (int i = 0; i < 60; ++i) {
    ASSERT_TRUE(Settle(Read("k", true)).ok());
  }
  for (const ScriptedNode& each : nodes) {
    EXPECT_GE(each.gets, 15);
  }
  leader = kNoNode;
  node(1).server.reset();
  node(2).loop.Pause(1h);
  for (int i = 0; i < 10; ++i) {
    EXPECT_TRUE(Settle(Read("k", true)).ok());
  }
}

TEST_F(SessionTest, TimelineReadsSeeOwnWritesThoughFollowersLag) {
  for (int i = 0; i < 30; ++i) {
    const Sequence written = Settle(Put("k")).sequence;
    EXPECT_EQ(Settle(Read("k", true)).sequence, written);
  }
  node(1).server.reset();
  EXPECT_EQ(Settle(Read("k", true)).code(), Code::kUnavailable);
}

TEST_F(SessionTest, OvertakenTimelineReplyIsDiscarded) {
  Hold(1);
  Ending& read = Read("k", true);
  ASSERT_TRUE(world.RunUntil([this] { return !held.empty(); }));
  node(1).script = nullptr;
  const Ending& write = Put("k");
  ASSERT_TRUE(world.RunUntil([&] { return write.ok(); }));
  held[0].Answer({.sequence = write.sequence - 1});
  EXPECT_EQ(Settle(read).sequence, write.sequence);
}

TEST_F(SessionTest, WhatWasSeenCarriesOverASplit) {
  const Sequence born = Settle(Put("z")).sequence;
  const Sequence later = Settle(Put("a")).sequence;
  SplitAt("m", born);
  EXPECT_TRUE(Settle(Read("z", true)).ok());
  EXPECT_EQ(node(1).last_seen, born);
  EXPECT_TRUE(Settle(Read("a", true)).ok());
  EXPECT_EQ(node(1).last_seen, later);
}

TEST_F(SessionTest, LeaderThatLostWritesLowersWhatWasSeen) {
  node(1).script = [](const Request& /*request*/, const Caller& caller) {
    caller.Answer({.sequence = 0, .number = 1});
    return true;
  };
  EXPECT_TRUE(Settle(Read("k", true)).ok());
  node(1).server.reset();
  EXPECT_TRUE(Settle(Read("k", true)).ok());
}

TEST_F(SessionTest, RangeIsSoughtAtItsShardsAddress) {
  const auto shard =
      ClientServer::Listen(node(1).loop, *node(1).network, "n1:7500", routes.cluster, node(1));
  routes.nodes[0].shard_addresses = {"n1:7500"};
  SplitAt("m");
  EXPECT_TRUE(Settle(Put("a")).ok());
  EXPECT_EQ((*shard)->connections(), 0);
  EXPECT_TRUE(Settle(Put("z")).ok());
  EXPECT_EQ((*shard)->connections(), 1);
  EXPECT_EQ(writes.back().range, RangeId{2});
}

TEST_F(SessionTest, MovedNodeIsFoundThroughNewRoutes) {
  node(1).server.reset();
  const auto moved =
      ClientServer::Listen(node(1).loop, *node(1).network, "n1:9000", routes.cluster, node(1));
  routes.nodes[0].address = "n1:9000";
  EXPECT_TRUE(Settle(Put("k")).ok());
}

TEST_F(SessionTest, NodeOfAnotherClusterIsSentNothing) {
  node(1).Listen({2, 2});
  world.RunFor(5ms);
  const Ending& write = Settle(Put("k"));
  EXPECT_EQ(write.code(), Code::kUnavailable);
  EXPECT_NE(write.status->error().message.find("belongs to cluster"), std::string::npos);
  EXPECT_TRUE(writes.empty());
}

class Denier final : public Authenticator {
 public:
  explicit Denier(Loop& loop) : loop_(loop) {}

  void Check(Credentials /*credentials*/, std::string_view /*peer*/, Done done) override {
    loop_.Defer([done] { done(Fail(Code::kInvalid, "no such user")); });
  }
  [[nodiscard]] bool Refresh() override { return false; }
  [[nodiscard]] bool Honours(const Grant& /*grant*/) const override { return false; }
  [[nodiscard]] Credentials OwnCredentials() const override { return {}; }

 private:
  Loop& loop_;
};

TEST_F(SessionTest, OneDenialAfterARollingRestartFailsNoCall) {
  for (int i = 0; i < 30; ++i) {
    ASSERT_TRUE(Settle(Read("k", false)).ok());
    leader = NodeId{Raw(leader) % 3 + 1};
  }
  node(2).Listen(routes.cluster);
  node(3).Listen(routes.cluster);
  node(1).server.reset();
  node(1).server =
      ClientServer::Listen(node(1).loop, *node(1).network, "n1:7400", routes.cluster, node(1), {},
                           [](Loop& own) { return std::make_unique<Denier>(own); })
          .value();
  world.RunFor(10s);
  leader = NodeId{2};
  node(2).loop.Pause(500ms);
  node(3).loop.Pause(500ms);
  EXPECT_TRUE(Settle(Put("k")).ok());
}

TEST_F(SessionTest, OversizedWriteIsRefusedUnsentAndLater) {
  Ending& write = Put("k", std::string(kMaxValueBytes + 1, 'x'));
  EXPECT_FALSE(write.status);
  EXPECT_EQ(Settle(write).code(), Code::kInvalid);
  EXPECT_TRUE(writes.empty());
}

TEST_F(SessionTest, AdminCallGoesToItsAddressOnce) {
  Ending ending;
  session->Admin("n3:7400", {"status", "{}"}, Into(ending));
  EXPECT_TRUE(Settle(ending).ok());
  const Duration start = world.now();
  session->Admin("n3:1", {"status", "{}"}, Into(ending));
  EXPECT_EQ(Settle(ending).code(), Code::kUnavailable);
  EXPECT_LT(world.now() - start, 10ms);
}

}  // namespace
}  // namespace spinnaker
