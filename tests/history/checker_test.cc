#include "tests/history/checker.h"

#include <gtest/gtest.h>

#include "tests/sim/world/random.h"

namespace spinnaker::history {
namespace {

using Accesses = std::array<Access, kColumns>;

const Access kPutIt{Effect::kPut};
const Access kDeleteIt{Effect::kDelete};
const Access kAbsent{.version = 0};
const Accesses kDeleteRow{kDeleteIt, kDeleteIt, kDeleteIt, kDeleteIt};

Access Found(const Operation& write, Version version) { return {Effect::kNone, version, write.id}; }
Access Found(const Operation& write) { return Found(write, write.sequence); }
Access PutIf(Version version) { return {Effect::kPut, version}; }

class CheckerTest : public testing::Test {
 protected:
  explicit CheckerTest(bool every_kind = false)
      : history_({{"row", 0, every_kind}}, [] { return Duration(); }) {}

  Operation& Call(Kind kind, const Accesses& columns, Fate fate, Sequence sequence) {
    Operation& operation = history_.Begin({.kind = kind, .client = client_, .columns = columns});
    history_.End(operation, fate, sequence);
    return operation;
  }
  Operation& Write(const Accesses& columns, Sequence sequence) {
    return Call(Kind::kWrite, columns, Fate::kDone, sequence);
  }
  Operation& Write(const Accesses& columns, Fate fate, Sequence sequence = 0) {
    return Call(Kind::kWrite, columns, fate, sequence);
  }
  void Read(const Accesses& columns, Sequence sequence, Kind kind = Kind::kStrongRead) {
    Call(kind, columns, Fate::kDone, sequence);
  }

  std::string Finding() const {
    const Findings findings = Check(history_);
    return findings.violations.empty() ? "fine" : NameOf(findings.violations.front().breach);
  }

  History history_;
  uint32_t client_ = 0;
};

TEST_F(CheckerTest, ReadThatLacksAnAcknowledgedPutIsALoss) {
  const Operation& first = Write({kPutIt}, 1);
  Write({kPutIt}, 2);
  Read({Found(first)}, 5);
  EXPECT_EQ(Finding(), "lost write");
}

TEST_F(CheckerTest, DeletedRowMustNotComeBack) {
  const Operation& put = Write({kPutIt, kPutIt}, 1);
  Write(kDeleteRow, 2);
  Read({kAbsent, Found(put)}, 3);
  EXPECT_EQ(Finding(), "lost write");
}

TEST_F(CheckerTest, HalfOfAWriteIsALoss) {
  const Operation& write = Write({kPutIt, kPutIt}, Fate::kUnknown);
  Read({Found(write, 2), kAbsent}, 3);
  EXPECT_EQ(Finding(), "lost write");
}

TEST_F(CheckerTest, OnlyATimelineReadOfAnotherClientMayLag) {
  const Operation& first = Write({kPutIt}, 1);
  Write({kPutIt}, 2);
  client_ = 1;
  Read({Found(first)}, 1, Kind::kTimelineRead);
  EXPECT_EQ(Finding(), "fine");
  Read({Found(first)}, 1);
  EXPECT_EQ(Finding(), "stale answer");
}

TEST_F(CheckerTest, TimelineMustNotGoBack) {
  const Operation& write = Write({kPutIt}, 2);
  client_ = 1;
  Read({Found(write)}, 2, Kind::kTimelineRead);
  Read({kAbsent}, 1, Kind::kTimelineRead);
  EXPECT_EQ(Finding(), "timeline went back");
}

TEST_F(CheckerTest, TimelineReadMustNotSeeAWriteThatIsLaterUndone) {
  const Operation& write = Write({kPutIt}, Fate::kUnknown);
  Read({Found(write, 2)}, 2, Kind::kTimelineRead);
  Read({kAbsent}, 3);
  EXPECT_EQ(Finding(), "lost write");
}

TEST_F(CheckerTest, ReadMustNotSeePastItsSequence) {
  const Operation& write = Write({kPutIt}, Fate::kUnknown);
  Read({Found(write, 4)}, 3);
  EXPECT_EQ(Finding(), "wrong read");
}

TEST_F(CheckerTest, RetryMustNotApplyAgain) {
  const Operation& write = Write({kPutIt}, 1);
  Read({Found(write, 3)}, 3);
  EXPECT_EQ(Finding(), "applied twice");
}

TEST_F(CheckerTest, WriteThatWasNotAppliedMustNotShow) {
  const Operation& write = Write({kPutIt}, Fate::kFailed);
  Read({Found(write, 1)}, 1);
  EXPECT_EQ(Finding(), "phantom value");
}

TEST_F(CheckerTest, GarbledValueIsAPhantom) {
  Write({kPutIt}, 1);
  Read({Access{Effect::kNone, 1, kGarbled}}, 1);
  EXPECT_EQ(Finding(), "phantom value");
}

TEST_F(CheckerTest, TwoWritesMustNotShareASequence) {
  Write({kPutIt}, 1);
  Write({kPutIt}, 1);
  EXPECT_EQ(Finding(), "sequence reused");
}

TEST_F(CheckerTest, PipelinedWritesMustKeepTheirOrder) {
  Operation& first = history_.Begin({.columns = {kPutIt}});
  Write({kPutIt}, 1);
  history_.End(first, Fate::kDone, 2);
  EXPECT_EQ(Finding(), "writes reordered");
}

TEST_F(CheckerTest, TwoConditionalPutsMustNotBothWin) {
  Write({kPutIt}, 1);
  Write({PutIf(1)}, 2);
  Write({PutIf(1)}, 3);
  EXPECT_EQ(Finding(), "wrong condition");
}

TEST_F(CheckerTest, RefusalNeedsACause) {
  Write({kPutIt}, 1);
  Write({PutIf(1)}, Fate::kConflict, 3);
  EXPECT_EQ(Finding(), "wrong condition");
}

TEST_F(CheckerTest, UnknownPutMayCauseARefusalButThenItHasApplied) {
  const Operation& first = Write({kPutIt}, 1);
  Write({kPutIt}, Fate::kUnknown);
  Write({PutIf(1)}, Fate::kConflict, 3);
  EXPECT_EQ(Finding(), "fine");
  Read({Found(first)}, 4);
  EXPECT_NE(Finding(), "fine");
}

TEST_F(CheckerTest, UnknownDeleteExplainsOneAbsenceOnly) {
  Write({kPutIt}, 1);
  Write({kDeleteIt}, Fate::kUnknown);
  Read({kAbsent}, 3);
  EXPECT_EQ(Finding(), "fine");
  Write({kPutIt}, 4);
  Read({kAbsent}, 6);
  EXPECT_EQ(Finding(), "lost write");
}

TEST_F(CheckerTest, UnknownDeleteExplainsNothingBeforeItsStart) {
  Write({kPutIt}, 1);
  Read({kAbsent}, 3);
  Write({kDeleteIt}, Fate::kUnknown);
  EXPECT_EQ(Finding(), "lost write");
}

TEST_F(CheckerTest, UnknownDeleteNeedsAFreeSequence) {
  Write({kDeleteIt}, Fate::kUnknown);
  Write({kPutIt}, 1);
  Read({kAbsent}, 1);
  EXPECT_EQ(Finding(), "lost write");
}

TEST_F(CheckerTest, UnknownRowDeleteIsAtomic) {
  const Operation& put = Write({kPutIt, kPutIt}, 1);
  Write(kDeleteRow, Fate::kUnknown);
  Read({kAbsent, Found(put)}, 5);
  EXPECT_EQ(Finding(), "lost write");
}

TEST_F(CheckerTest, UnknownRowDeleteMayLieBeforeAnotherPut) {
  Write({kPutIt, kPutIt}, 1);
  Write(kDeleteRow, Fate::kUnknown);
  const Operation& later = Write({Access{}, kPutIt}, 3);
  Read({kAbsent, Found(later)}, 5);
  EXPECT_EQ(Finding(), "fine");
}

TEST_F(CheckerTest, CounterCountsIncrementsThatWereOnlySeen) {
  Write({PutIf(0)}, 1);
  const Operation& seen = Write({PutIf(1)}, Fate::kUnknown);
  Write({PutIf(1)}, Fate::kUnknown);
  Read({Found(seen, 2)}, 2);
  Findings findings = Check(history_);
  CheckTotal(2, findings);
  EXPECT_TRUE(findings.violations.empty());
  CheckTotal(3, findings);
  EXPECT_EQ(findings.violations.size(), 1);
}

Access Sum(int64_t sum, Version version) { return {Effect::kNone, version, kAdders, sum}; }

class EveryKindTest : public CheckerTest {
 protected:
  EveryKindTest() : CheckerTest(true) {}

  void Add(int64_t amount, Fate fate, Sequence sequence = 0, int64_t sum = 0) {
    Operation& write = Write({Access{Effect::kAdd}}, fate, sequence);
    write.mode = WriteMode::kAdd;
    write.amount = amount;
    write.result = sum;
  }
  void Count(const Accesses& columns, Sequence sequence, int64_t count) {
    Operation& write = Write(columns, sequence);
    write.mode = WriteMode::kCount;
    write.result = count;
  }
  // Puts c0, and the row's condition is about c1.
  Operation& PutIfRow(Expectation expects, Fate fate, Sequence sequence = 0) {
    Operation& write = Write({kPutIt}, fate, sequence);
    write.row_condition = {expects, 1};
    write.failed_column = kWholeRow;
    return write;
  }
};

TEST_F(EveryKindTest, AdditionMustNotApplyTwice) {
  Add(10, Fate::kDone, 1, 10);
  Add(200, Fate::kDone, 3, 210);
  EXPECT_EQ(Finding(), "fine");
  Add(3000, Fate::kDone, 6, 6210);
  EXPECT_EQ(Finding(), "wrong result");
}

TEST_F(EveryKindTest, UnknownAdditionsApplyOnceOrNever) {
  Add(1, Fate::kUnknown);
  Add(20, Fate::kUnknown);
  Add(300, Fate::kUnknown);
  Read({Sum(301, 4)}, 5);
  Write({Access{.version = 4}, kPutIt}, 6);
  EXPECT_EQ(Finding(), "fine");
  Add(4000, Fate::kDone, 9, 4302);
  EXPECT_EQ(Finding(), "wrong result");
}

TEST_F(EveryKindTest, EachUnknownAdditionNeedsASequenceOfItsOwn) {
  Add(1, Fate::kUnknown);
  Add(20, Fate::kUnknown);
  Add(300, Fate::kDone, 2, 321);
  EXPECT_EQ(Finding(), "wrong result");
}

TEST_F(EveryKindTest, ReadMustShowTheSumThatWasAnswered) {
  Add(10, Fate::kDone, 1, 10);
  Read({Sum(20, 1)}, 1);
  EXPECT_EQ(Finding(), "wrong read");
}

TEST_F(EveryKindTest, SumOfAnAdditionThatWasNotAppliedMustNotShow) {
  Add(10, Fate::kFailed);
  Read({Sum(10, 1)}, 1);
  EXPECT_EQ(Finding(), "wrong read");
}

TEST_F(EveryKindTest, OnlyAValueThatWasPutIsNoInteger) {
  Write({kPutIt}, 1);
  Add(1, Fate::kNotInteger, 2);
  Write(kDeleteRow, 3);
  EXPECT_EQ(Finding(), "fine");
  Add(1, Fate::kNotInteger, 4);
  EXPECT_EQ(Finding(), "wrong result");
}

TEST_F(EveryKindTest, SumMustNotWrapAround) {
  constexpr int64_t kLargest = std::numeric_limits<int64_t>::max();
  Add(kLargest, Fate::kDone, 1, kLargest);
  Add(1, Fate::kOverflow, 2);
  EXPECT_EQ(Finding(), "fine");
  Add(1, Fate::kDone, 3, -kLargest - 1);
  EXPECT_EQ(Finding(), "wrong result");
}

TEST_F(EveryKindTest, CountIsOfColumnsThatCameOrWent) {
  Count({kPutIt, kPutIt}, 1, 2);
  Count({kPutIt, kDeleteIt, kPutIt, kDeleteIt}, 2, 2);
  EXPECT_EQ(Finding(), "fine");
  Count({kPutIt, kPutIt}, 4, 2);
  EXPECT_EQ(Finding(), "wrong result");
}

TEST_F(EveryKindTest, UnknownPutMayExplainACountButThenItHasApplied) {
  Write({kPutIt, kPutIt}, Fate::kUnknown);
  Count({kPutIt}, 2, 0);
  EXPECT_EQ(Finding(), "fine");
  Read({Access{}, kAbsent}, 5);
  EXPECT_NE(Finding(), "fine");
}

TEST_F(EveryKindTest, RowExistsWhileItHasAnyColumn) {
  PutIfRow(Expectation::kRow, Fate::kConflict, 1);
  PutIfRow(Expectation::kColumnOrNoRow, Fate::kDone, 2);
  PutIfRow(Expectation::kColumnOrNoRow, Fate::kConflict, 3);
  PutIfRow(Expectation::kRow, Fate::kDone, 4);
  EXPECT_EQ(Finding(), "fine");
  PutIfRow(Expectation::kNoRow, Fate::kDone, 5);
  EXPECT_EQ(Finding(), "wrong condition");
}

TEST_F(EveryKindTest, UnknownWriteThatWasSeenMustHaveMetItsCondition) {
  const Operation& write = PutIfRow(Expectation::kRow, Fate::kUnknown);
  Read({Found(write, 2)}, 2);
  EXPECT_EQ(Finding(), "wrong condition");
}

TEST_F(EveryKindTest, ConflictNamesTheFirstConditionThatFailed) {
  Operation& write = PutIfRow(Expectation::kRow, Fate::kConflict, 1);
  write.columns[0].version = 7;
  EXPECT_EQ(Finding(), "fine");
  write.row_condition->place = 1;
  EXPECT_EQ(Finding(), "wrong condition");
}

// A true register, whose client often misses the outcome.
class ModelRow {
 public:
  explicit ModelRow(uint64_t seed) : random_(seed) {}

  void Step(History& history) {
    Operation& operation = history.Begin({random_.Chance(0.4) ? Kind::kStrongRead : Kind::kWrite});
    if (operation.kind == Kind::kStrongRead) {
      const size_t column = random_.Below(kColumns);
      operation.columns[column] = cells_[column];
      history.End(operation, Fate::kDone, last_);
      return;
    }
    for (Access& access : operation.columns) {
      access.effect = random_.OneOf({Effect::kNone, Effect::kNone, Effect::kPut, Effect::kDelete});
    }
    const size_t column = operation.failed_column = random_.Below(kColumns);
    if (random_.Chance(0.3)) {
      operation.columns[column].version = seen_[column];
    }
    const bool holds = operation.columns[column].version.value_or(*cells_[column].version) ==
                       cells_[column].version;
    const bool unknown = random_.Chance(0.1);
    if (holds && (!unknown || random_.Chance(0.5))) {
      Apply(operation, unknown);
    }
    history.End(operation, unknown ? Fate::kUnknown : (holds ? Fate::kDone : Fate::kConflict),
                last_);
  }

 private:
  void Apply(const Operation& write, bool unknown) {
    ++last_;
    for (size_t column = 0; column < kColumns; ++column) {
      if (const Effect effect = write.columns[column].effect; effect != Effect::kNone) {
        cells_[column] = effect == Effect::kPut ? Found(write, last_) : kAbsent;
        seen_[column] = unknown ? seen_[column] : *cells_[column].version;
      }
    }
  }

  sim::Random random_;
  Sequence last_ = 0;
  Accesses cells_{kAbsent, kAbsent, kAbsent, kAbsent};
  std::array<Version, kColumns> seen_{};
};

TEST(CheckerModelTest, HistoriesOfATrueRegisterPass) {
  for (uint64_t seed = 1; seed <= 100; ++seed) {
    History history({{"row", 0, seed % 4 == 0}}, [] { return Duration(); });
    ModelRow row(seed);
    for (int step = 0; step < 500 && history.TakesWrites(0); ++step) {
      row.Step(history);
    }
    const Findings findings = Check(history);
    ASSERT_GT(findings.unknown, findings.unknown_seen);
    ASSERT_TRUE(findings.violations.empty()) << seed << ": " << findings.violations[0].detail;
  }
}

}  // namespace
}  // namespace spinnaker::history
