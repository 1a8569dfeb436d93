#include "consensus/range/pending_budget.h"

#include <gtest/gtest.h>

#include <optional>
#include <string>

namespace spinnaker {
namespace {

class PendingBudgetTest : public ::testing::Test {
 protected:
  PendingBudgetTest() { budget.SetLimits(90, 30); }

  std::string woken;
  PendingBudget budget;
  PendingBudget::Account a{budget, [this] { woken += 'a'; }};
  PendingBudget::Account b{budget, [this] { woken += 'b'; }};
  PendingBudget::Account c{budget, [this] { woken += 'c'; }};
};

TEST_F(PendingBudgetTest, RangeAtItsShareHoldsUpNoOther) {
  a.SetPending({.moving_bytes = 25});
  EXPECT_TRUE(a.MayPropose(5));
  EXPECT_FALSE(a.MayPropose(6));
  EXPECT_TRUE(b.MayPropose(65));
}

TEST_F(PendingBudgetTest, OnlyOneRecordAloneMayExceedTheWhole) {
  EXPECT_TRUE(a.MayPropose(100));
  a.SetPending({.moving_bytes = 100});
  EXPECT_FALSE(b.MayPropose(100));
  a.SetPending({});
  EXPECT_EQ(woken, "b");
  EXPECT_TRUE(b.MayPropose(100));
}

TEST_F(PendingBudgetTest, SmallWritesWaitBehindALargeOne) {
  a.SetPending({.moving_bytes = 1});
  EXPECT_FALSE(b.MayPropose(90));
  EXPECT_FALSE(c.MayPropose(1));
  a.SetPending({});
  EXPECT_FALSE(c.MayPropose(1));
  b.LeaveLine();
  EXPECT_EQ(woken, "bc");
  EXPECT_TRUE(c.MayPropose(1));
}

TEST_F(PendingBudgetTest, StuckRecordsHoldUpOnlyLargeWrites) {
  a.SetPending({.moving_bytes = 100});
  EXPECT_FALSE(b.MayPropose(31));
  EXPECT_FALSE(c.MayPropose(30));
  a.SetPending({.stuck_bytes = 100});
  EXPECT_FALSE(b.MayPropose(31));
  EXPECT_EQ(woken, "bc");
  EXPECT_TRUE(c.MayPropose(30));
}

TEST_F(PendingBudgetTest, DroppedRangeGivesAllBack) {
  std::optional<PendingBudget::Account> dropped(std::in_place, budget, [] {});
  dropped->SetPending({.moving_bytes = 80});
  EXPECT_FALSE(a.MayPropose(20));
  dropped.reset();
  EXPECT_EQ(woken, "a");
  EXPECT_TRUE(a.MayPropose(90));
}

}  // namespace
}  // namespace spinnaker
