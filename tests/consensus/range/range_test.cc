// A range's life: recovery, and what it does as a follower.

#include <gmock/gmock.h>

#include "tests/consensus/range/range_fixture.h"

namespace spinnaker {
namespace {

using std::chrono::milliseconds;
using testing::ElementsAre;
using testing::HasSubstr;

class RangeTest : public RangeFixture {
 protected:
  void StartFollowing() { ASSERT_TRUE(Start({kOther, kSelf, NodeId{3}})); }

  // Has the leader send `records`, which start at `first`, and gives the last ack.
  Ack Lead(Sequence first, const std::string& records, Sequence committed = 0) {
    range->Receive(kOther, Propose{.epoch = Epoch{1},
                                   .beat = ++beats_,
                                   .committed = committed,
                                   .last = first,
                                   .first = first,
                                   .wants_ack = true,
                                   .records = records});
    world.RunFor(milliseconds(20));
    return acks.back();
  }

  [[nodiscard]] std::string WriteRecord(Sequence sequence, WriteResult result) const {
    return EncodeRecord({Epoch{1}, sequence},
                        {.id = {{9, 9}, sequence},
                         .result = result,
                         .mutations = {{MutationKind::kPut, row, "c", "v"}},
                         .reply = result == WriteResult::kReplied ? "+OK\r\n" : ""});
  }

  const std::string opening = EncodeRecord({Epoch{1}, 1}, RecordKind::kOpenEpoch);
  const std::string unknown_kind = EncodeRecord({Epoch{1}, 2}, RecordKind{99});

 private:
  uint64_t beats_ = 0;
};

TEST_F(RangeTest, AcknowledgedWritesSurviveAPowerCutFromTheLogAndFromTables) {
  StartLeading();
  Ask(Put("flushed", "1"));
  Flush();
  Ask(Put("logged", "2"));
  Crash();
  StartLeading();
  EXPECT_THAT(Ask(GetRequest{{}, row, {"flushed", "logged"}})->cells,
              ElementsAre("flushed=1", "logged=2"));
}

TEST_F(RangeTest, FollowerAppliesOnlyWhatHasCommitted) {
  StartFollowing();
  EXPECT_EQ(Lead(1, opening + WriteRecord(2, WriteResult::kApplied), 1).forced, 2);
  EXPECT_THAT(Ask(Get("c", {.timeline = true}))->cells, ElementsAre());
  Lead(3, "", 2);
  EXPECT_THAT(Ask(Get("c", {.timeline = true}))->cells, ElementsAre("c=v"));
}

TEST_F(RangeTest, FollowerSendsWritesAndStrongReadsToItsLeader) {
  StartFollowing();
  Lead(1, opening, 1);
  for (const AnswerPtr& answer : {Ask(Put("c", "v")), Ask(Get("c"))}) {
    EXPECT_EQ(answer->outcome, Outcome::kNotLeader);
    EXPECT_EQ(answer->leader, kOther);
  }
}

TEST_F(RangeTest, FollowerRefusesATimelineReadOfAClientThatHasSeenMore) {
  StartFollowing();
  Lead(1, opening, 1);
  EXPECT_EQ(Ask(Get("c", {.timeline = true, .seen = 1}))->outcome, Outcome::kOk);
  EXPECT_EQ(Ask(Get("c", {.timeline = true, .seen = 2}))->outcome, Outcome::kRetry);
}

TEST_F(RangeTest, FollowerNeverAcksWhatItCannotApplyAndStartsAgain) {
  std::string unknown_mutation = WriteRecord(2, WriteResult::kApplied);
  unknown_mutation[unknown_mutation.find(row) - 2] = 99;  // The kind comes before the row's length.
  StartFollowing();
  Lead(1, opening, 1);
  for (const std::string& record : {unknown_kind, unknown_mutation}) {
    const Ack ack = Lead(2, record, 2);
    EXPECT_EQ(ack.matched, 1);
    EXPECT_EQ(ack.forced, 1);
  }
  Crash();
  StartFollowing();
  EXPECT_EQ(range->replica().last().sequence, 1);
}

TEST_F(RangeTest, FollowerTakesANewerRecordOnlyOnceItHasSavedTheUpgrade) {
  SetFormat(FormatVersion::k1);
  StartFollowing();
  const std::string command = WriteRecord(2, WriteResult::kReplied);
  const Ack refusal = Lead(1, opening + command);
  EXPECT_EQ(refusal.forced, 1);
  EXPECT_TRUE(refusal.busy);

  SetFormat(FormatVersion::k2);
  world.RunFor(milliseconds(100));
  EXPECT_FALSE(acks.back().busy);
  EXPECT_EQ(Lead(2, command).forced, 2);
}

TEST_F(RangeTest, LogOfANewerReleaseIsRefusedAtTheStart) {
  StartFollowing();
  Lead(1, opening);
  log->Append(kRange, RecordView(unknown_kind));
  world.RunFor(milliseconds(20));
  Crash();
  const Status started = Start({kOther, kSelf, NodeId{3}});
  ASSERT_FALSE(started);
  EXPECT_THAT(started.error().message, HasSubstr("cannot apply, at LSN 1.2 of range 1"));
}

}  // namespace
}  // namespace spinnaker
