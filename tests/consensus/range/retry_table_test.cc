#include "consensus/range/retry_table.h"

#include <gtest/gtest.h>

#include <map>
#include <random>

namespace spinnaker {
namespace {

using namespace std::chrono_literals;

constexpr Uuid kClient{1, 2};

TEST(RetryTable, RemembersAWriteUntilTheClientsFloorPassesIt) {
  RetryTable table;
  table.Record(10, {.id = {kClient, 2, 1}, .result = WriteResult::kConflict, .number = 3});
  table.Record(11, {.id = {kClient, 1, 1}});
  table = RetryTable::Decode(table.Encode()).value();
  ASSERT_NE(table.Find(kClient, 2).entry, nullptr);
  EXPECT_EQ(table.Find(kClient, 2).entry->result, WriteResult::kConflict);
  EXPECT_EQ(table.Find(kClient, 1).entry->sequence, 11U);
  EXPECT_EQ(table.Find(kClient, 3).entry, nullptr);

  table.Record(12, {.id = {kClient, 3, 2}});
  EXPECT_TRUE(table.Find(kClient, 1).below_floor);
  EXPECT_EQ(table.Find(kClient, 2).entry->number, 3);
}

TEST(RetryTable, IdleClientIsDroppedOnlyAfterItsLastPossibleRetry) {
  RetryTable table;
  table.Record(1, {.id = {kClient, 1, 1}, .range_time = 1s});
  table.Record(2, {.id = {{3, 4}, 1, 1}, .range_time = 9min});
  EXPECT_NE(table.Find(kClient, 1).entry, nullptr);
  EXPECT_FALSE(table.MayHaveDropped(0s));
  table.Record(3, {.id = {{3, 4}, 2, 2}, .range_time = 11min});
  EXPECT_EQ(table.Find(kClient, 1).entry, nullptr);
  EXPECT_TRUE(table.MayHaveDropped(1s));
  EXPECT_FALSE(table.MayHaveDropped(11min - kMaxRetryAge));
}

TEST(RetryTable, TooManyClientsDropTheOldestAndSaySo) {
  RetryTable table;
  for (uint64_t i = 0; i <= RetryTable::kMaxClients; ++i) {
    table.Record(i + 1, {.id = {{i, 0}, 1, 1}, .range_time = std::chrono::milliseconds(i / 8)});
  }
  EXPECT_EQ(table.Find({0, 0}, 1).entry, nullptr);
  EXPECT_TRUE(table.MayHaveDropped(0s));
  EXPECT_NE(table.Find({RetryTable::kMaxClients / 2, 0}, 1).entry, nullptr);
}

TEST(RetryTable, KeepsEachReplyThroughReorderingFloorsAndEncoding) {
  std::mt19937 random(3);
  RetryTable table;
  std::map<uint64_t, std::string> replies;
  for (uint64_t sequence = 2; sequence < 2000; ++sequence) {
    const uint64_t request = sequence ^ 1U;  // They arrive in swapped pairs.
    const uint64_t floor = sequence - std::min<uint64_t>(sequence, 2 + random() % 20);
    const bool replied = random() % 3 != 0;
    const std::string& reply = replies[request] =
        replied ? std::to_string(request) + std::string(random() % 300, 'r') : "";
    table.Record(sequence, {.id = {kClient, request, floor},
                            .result = replied ? WriteResult::kReplied : WriteResult::kApplied,
                            .reply = reply});
    if (random() % 10 == 0) {
      table = RetryTable::Decode(table.Encode()).value();
    }
    for (auto known = replies.begin(); known != replies.end();) {
      const RetryTable::Recall recall = table.Find(kClient, known->first);
      ASSERT_EQ(recall.reply, recall.below_floor ? "" : known->second);
      known = recall.below_floor ? replies.erase(known) : std::next(known);
    }
    ASSERT_TRUE(replies.contains(request));
  }
}

TEST(RetryTable, IsOfVersion1WhileItHoldsNoReply) {
  RetryTable table;
  table.Record(1, {.id = {kClient, 1, 1}});
  EXPECT_EQ(table.Encode().front(), 1);
  table.Record(2, {.id = {kClient, 2, 1}, .result = WriteResult::kReplyDropped});
  std::string newer = table.Encode();
  EXPECT_EQ(newer.front(), 2);
  newer.front() = 3;
  EXPECT_FALSE(RetryTable::Decode(newer));
}

TEST(RetryTable, HasRoomForLongRepliesOnlyWhileItHoldsFew) {
  RetryTable table;
  const std::string reply(kMaxKeptReplyBytes, 'r');
  EXPECT_FALSE(table.HasRoomForReply(reply.size() + 1));
  uint64_t kept = 0;
  while (table.HasRoomForReply(reply.size())) {
    ASSERT_LE(++kept, RetryTable::kReplyBudgetBytes / reply.size());
    table.Record(kept, {.id = {kClient, kept, 1}, .result = WriteResult::kReplied, .reply = reply});
  }
  EXPECT_GT(kept, 4000U);
  EXPECT_TRUE(table.HasRoomForReply(RetryTable::kAlwaysKeptReplyBytes));
  table.Record(kept + 1, {.id = {{3, 4}, 1, 1}, .range_time = 11min});
  EXPECT_TRUE(table.HasRoomForReply(reply.size()));
}

}  // namespace
}  // namespace spinnaker
