#include <gtest/gtest.h>

#include <random>

#include "consensus/paxos/commit_queue.h"
#include "consensus/paxos/messages.h"
#include "consensus/range/retry_table.h"

namespace spinnaker {
namespace {

using namespace std::chrono_literals;

void PushWrite(CommitQueue& queue, std::vector<Mutation> mutations) {
  const Lsn lsn{Epoch{1}, queue.last().sequence + 1};
  queue.Push(RecordView(EncodeRecord(lsn, Write{.mutations = std::move(mutations)})));
}

std::string PendingOf(CommitQueue& queue, std::string_view row) {
  std::string seen;
  queue.VisitPending(row, [&](const Mutation& mutation, Version version) {
    seen += std::string(mutation.value) + "@" + std::to_string(version) + " ";
    return true;
  });
  return seen;
}

TEST(CommitQueue, ConditionSeesPendingWritesNewestFirst) {
  CommitQueue queue({});
  PushWrite(queue, {{MutationKind::kPut, "r", "c", "a"}, {MutationKind::kPut, "r", "d", "b"}});
  PushWrite(queue, {{MutationKind::kPut, "other", "c", "x"}});
  EXPECT_EQ(PendingOf(queue, "r"), "b@1 a@1 ");
  PushWrite(queue, {{MutationKind::kPut, "r", "c", "c"}});
  EXPECT_EQ(PendingOf(queue, "r"), "c@3 b@1 a@1 ");
  queue.CommitNext();
  EXPECT_EQ(PendingOf(queue, "r"), "c@3 ");
  queue.TruncateFrom(3);
  EXPECT_EQ(PendingOf(queue, "r"), "");
  PushWrite(queue, {{MutationKind::kPut, "r", "c", "d"}});
  EXPECT_EQ(PendingOf(queue, "r"), "d@3 ");
}

TEST(CommitQueue, RunsGiveEveryRecordOnceWithinTheirBound) {
  CommitQueue queue({});
  std::string all;
  for (size_t i = 0; i < 300; ++i) {
    const std::string value(i * 37 % 3000, 'v');
    PushWrite(queue, {{MutationKind::kPut, "r", "c", value}});
    all += queue.At(i + 1).bytes();
  }
  std::string sent;
  for (Sequence next = 1; next <= 300;) {
    const CommitQueue::Run run = queue.RunFrom(next, 2000);
    EXPECT_TRUE(run.bytes.size() <= 2000 || run.last == next);
    sent += run.bytes;
    next = run.last + 1;
  }
  EXPECT_EQ(sent, all);
  EXPECT_EQ(queue.pending_bytes(), all.size());

  queue.CommitNext();
  queue.Trim(300, 0);
  EXPECT_EQ(queue.first(), 2U);  // Pending records stay.
}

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

TEST(PeerMessages, ProposalWithAGapIsMalformed) {
  const std::string records = EncodeRecord({Epoch{1}, 5}, RecordKind::kCheck) +
                              EncodeRecord({Epoch{1}, 7}, RecordKind::kCheck);
  const auto decodes = [](std::string_view run) {
    std::string frame;
    const Propose propose{.epoch = Epoch{1}, .first = 5, .records = run};
    const std::string_view bulk = EncodePeerMessage(RangeId{1}, propose, frame);
    return DecodePeerMessage(frame.append(bulk)).has_value();
  };
  EXPECT_TRUE(decodes(std::string_view(records).substr(0, kRecordHeaderBytes)));
  EXPECT_FALSE(decodes(std::string_view(records).substr(0, kRecordHeaderBytes - 1)));
  EXPECT_FALSE(decodes(records));
}

TEST(PeerMessages, WhateverDecodesEncodesToTheSameMessage) {
  std::mt19937 random(7);
  size_t decoded = 0;
  for (int i = 0; i < 20'000; ++i) {
    std::string frame(random() % 24, '\0');
    for (char& byte : frame) {
      byte = static_cast<char>(random() % 8 == 0 ? random() : random() % 6);
    }
    const auto encode = [](const AddressedMessage& message) {
      std::string head;
      const std::string_view bulk = EncodePeerMessage(message.range, message.message, head);
      return head.append(bulk);
    };
    if (const auto message = DecodePeerMessage(frame)) {
      ++decoded;
      const std::string canonical = encode(*message);
      EXPECT_EQ(encode(DecodePeerMessage(canonical).value()), canonical);
    }
  }
  EXPECT_GT(decoded, 1000U);
}

}  // namespace
}  // namespace spinnaker
