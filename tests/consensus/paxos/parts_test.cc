#include <gtest/gtest.h>

#include <random>

#include "consensus/paxos/commit_queue.h"
#include "consensus/paxos/messages.h"

namespace spinnaker {
namespace {

void PushWrite(CommitQueue& queue, std::vector<Mutation> mutations) {
  const Lsn lsn{Epoch{1}, queue.last().sequence + 1};
  queue.Push(RecordView(EncodeRecord(lsn, Write{.mutations = std::move(mutations)})));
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
