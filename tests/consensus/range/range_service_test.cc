// How a leader admits, parks and answers requests.

#include <gmock/gmock.h>

#include "tests/consensus/range/range_fixture.h"

namespace spinnaker {
namespace {

using std::chrono::seconds;
using testing::ElementsAre;
using testing::HasSubstr;

class RangeServiceTest : public RangeFixture {
 protected:
  void SetUp() override { StartLeading(); }

  std::string Value() { return Ask(GetRequest{.row = row, .command = {"get"}})->text; }

  const std::string large = std::string(kMaxKeptReplyBytes, 'x');
};

TEST_F(RangeServiceTest, WriteIsNeitherAnsweredNorReadBeforeItIsForced) {
  disk.Stall(seconds(1));
  const AnswerPtr put = Send(Put("c", "v"));
  EXPECT_THAT(Ask(Get("c"))->cells, ElementsAre());
  world.RunFor(seconds(1) / 2);
  EXPECT_FALSE(put->outcome);
  EXPECT_EQ(Await(put)->outcome, Outcome::kOk);
  EXPECT_THAT(Ask(Get("c"))->cells, ElementsAre("c=v"));
}

TEST_F(RangeServiceTest, OnlyOneOfTwoUncommittedConditionalPutsSucceeds) {
  WriteRequest first = Put("c", "1");
  WriteRequest second = Put("c", "2");
  first.conditions = second.conditions = {{"c", 0}};
  const AnswerPtr won = Send(first);
  const AnswerPtr lost = Send(second);
  EXPECT_FALSE(lost->outcome) << "the refusal told of a write that might yet be lost";
  EXPECT_EQ(Await(lost)->outcome, Outcome::kConflict);
  EXPECT_EQ(won->outcome, Outcome::kOk);
}

TEST_F(RangeServiceTest, CommandsSeeUncommittedWrites) {
  Send(Command("set", {"a"}));
  Send(Command("append", {"b"}));
  EXPECT_EQ(Ask(Command("getdel"))->text, "$2\r\nab\r\n");
  EXPECT_EQ(Value(), "$-1\r\n");
}

TEST_F(RangeServiceTest, RetryGetsTheFirstReplyWhilePendingAfterCommitAndAfterARestart) {
  const WriteRequest append = Command("append", {"ab"});
  const AnswerPtr first = Send(append);
  EXPECT_EQ(Ask(append)->text, ":2\r\n");
  EXPECT_EQ(first->text, ":2\r\n");
  EXPECT_EQ(Ask(append)->text, ":2\r\n");
  for (const bool from_tables : {false, true}) {
    if (from_tables) {
      Flush();
    }
    Crash();
    StartLeading();
    EXPECT_EQ(Ask(append)->text, ":2\r\n");
  }
  EXPECT_EQ(Value(), "$2\r\nab\r\n");
}

TEST_F(RangeServiceTest, RetryWhoseReplyWasTooLargeToKeepIsUnknownAndNeverAppliedAgain) {
  Ask(Command("set", {large}));
  const WriteRequest swap = Command("getset", {"first"});
  const AnswerPtr first = Send(swap);
  EXPECT_EQ(Ask(swap)->outcome, Outcome::kForgotten);
  EXPECT_THAT(first->text, HasSubstr(large));

  Ask(Command("set", {"later"}));
  EXPECT_THAT(Ask(swap)->text, HasSubstr("has run once, but its reply was too large"));
  Flush();
  Crash();
  StartLeading();
  EXPECT_EQ(Ask(swap)->outcome, Outcome::kForgotten);
  EXPECT_EQ(Value(), "$5\r\nlater\r\n");
}

TEST_F(RangeServiceTest, CommandIsRefusedByNameUntilTheUpgrade) {
  SetFormat(FormatVersion::k1);
  const Lsn last = range->replica().last();
  EXPECT_THAT(Ask(Command("append", {"a"}))->text, HasSubstr("'append' needs format version 2"));
  EXPECT_EQ(range->replica().last(), last);
  EXPECT_EQ(Ask(Put("c", "v"))->outcome, Outcome::kOk);
}

TEST_F(RangeServiceTest, UnknownOrMisusedCommandIsInvalidAndNotLogged) {
  const Lsn last = range->replica().last();
  for (const Request& request :
       std::vector<Request>{Command("nope"), Command("get"), Command("append"),
                            GetRequest{.row = row, .command = {"set", {"v"}}}}) {
    EXPECT_EQ(Ask(request)->outcome, Outcome::kInvalid);
  }
  EXPECT_EQ(range->replica().last(), last);
}

TEST_F(RangeServiceTest, WriteWaitsForTheEarlierOneThatItNames) {
  const WriteRequest first = Put("c", "1");
  WriteRequest second = Put("c", "2");
  second.after = first.id.request;
  EXPECT_EQ(Ask(second)->outcome, Outcome::kRetry);
  Send(first);
  EXPECT_EQ(Ask(second)->outcome, Outcome::kOk);
  EXPECT_THAT(Ask(Get("c"))->cells, ElementsAre("c=2"));
}

TEST_F(RangeServiceTest, StalledLogLeavesNoRequestWaitingForEver) {
  disk.Stall(seconds(50));
  const AnswerPtr proposed = Send(Put("c", "v"));
  const std::string value(4 * kMiB, 'v');
  AnswerPtr held_back;
  for (int i = 0; i < 6; ++i) {
    held_back = Send(Put("big", value));
  }
  world.RunFor(seconds(11));
  EXPECT_EQ(proposed->outcome, Outcome::kInDoubt);
  EXPECT_EQ(held_back->outcome, Outcome::kRetry);
}

TEST_F(RangeServiceTest, ColdRowIsFetchedOffTheLoopForReadsAndWrites) {
  Ask(Command("set", {"41"}));
  Flush();
  for (const bool writes : {false, true}) {
    Crash();
    StartLeading();
    files.EvictPages();
    const AnswerPtr answer =
        Send(writes ? Request(Command("incr")) : GetRequest{.row = row, .command = {"get"}});
    EXPECT_FALSE(answer->outcome);
    EXPECT_EQ(Await(answer)->text, writes ? ":42\r\n" : "$2\r\n41\r\n");
  }
}

TEST_F(RangeServiceTest, ReadThatWaitsForAHungDataDiskIsSentElsewhere) {
  Ask(Put("c", "v"));
  Flush();
  Crash();
  StartLeading();
  files.EvictPages();
  loop->StallBackground(seconds(30));
  const AnswerPtr get = Ask(Get("c"));
  EXPECT_EQ(get->outcome, Outcome::kRetry);
  EXPECT_THAT(get->text, HasSubstr("data disk"));
  world.RunFor(seconds(30));  // The fetch ends, and must not answer it again.
}

TEST_F(RangeServiceTest, FullDiskRefusesWhatPutsAndServesWhatDeletes) {
  Ask(Command("set", {"v"}));
  files.Fill(kMiB);
  ASSERT_TRUE(world.RunUntil([this] { return range->store().low_on_space(); }));
  EXPECT_EQ(Ask(Put("c", "v"))->outcome, Outcome::kRefused);
  EXPECT_EQ(Ask(Command("append", {"w"}))->outcome, Outcome::kRefused);
  EXPECT_EQ(Ask(Command("getdel"))->text, "$1\r\nv\r\n");
}

}  // namespace
}  // namespace spinnaker
