#include "net/server/client_budget.h"

#include <gtest/gtest.h>

#include <deque>
#include <vector>

#include "tests/sim/world/sim_network.h"

namespace spinnaker {
namespace {

using namespace std::chrono_literals;
using Tier = ClientBudget::Tier;
using Stall = ClientBudget::Account::Stall;

constexpr ClientLimits kBudgetLimits{.connection_bytes = 8 * kMiB, .total_bytes = 32 * kMiB};

// Does with its account what a connection would.
struct Holder {
  Holder(ClientBudget& budget, Tier tier)
      : account(budget, tier, [this] { Reserve(wanted_bytes); }) {}

  bool Reserve(size_t bytes) {
    wanted_bytes = bytes;
    const bool granted = account.Reserve(usage, bytes);
    account.Update(usage);
    return granted;
  }

  void Hold(ClientBudget::Usage now) {
    account.EndReservation();
    account.Update(usage = now);
  }

  [[nodiscard]] bool granted() const { return account.reserved_bytes() == wanted_bytes; }

  ClientBudget::Account account;
  ClientBudget::Usage usage;
  size_t wanted_bytes = 0;
};

class ClientBudgetTest : public testing::Test {
 protected:
  Holder& Open(Tier tier = Tier::kNative) { return holders.emplace_back(budget, tier); }

  Holder& Fill(Tier tier = Tier::kNative) {
    Holder& holder = Open(tier);
    holder.Hold({.unsent_bytes = kBudgetLimits.total_bytes});
    return holder;
  }

  static Stall TickFor(Holder& holder, Duration time, bool receiving, bool lingering = false) {
    Stall stall = Stall::kNone;
    for (; time > Duration{} && stall == Stall::kNone; time -= 50ms) {
      stall = holder.account.Tick(50ms, receiving, lingering);
    }
    return stall;
  }

  sim::Scheduler world;
  sim::SimLoop loop{world};
  ClientBudget budget{loop, kBudgetLimits};
  std::deque<Holder> holders;
};

TEST_F(ClientBudgetTest, CountsWhatAccountsHoldUntilTheyClose) {
  Open().Hold({.working_bytes = 1, .unsent_bytes = 20, .paused_bytes = 300});
  EXPECT_TRUE(Open(Tier::kResp).Reserve(4000));
  EXPECT_EQ(budget.held_bytes(), 4321);
  holders.clear();
  EXPECT_EQ(budget.held_bytes(), 0);
}

TEST_F(ClientBudgetTest, ConnectionAtItsOwnLimitWaitsForItselfAlone) {
  Holder& full = Open();
  full.Hold({.working_bytes = kBudgetLimits.connection_bytes});
  EXPECT_FALSE(full.Reserve(1));
  EXPECT_FALSE(full.account.waiting());
  EXPECT_TRUE(Open().Reserve(16 * kMiB));
}

TEST_F(ClientBudgetTest, RespYieldsToNativeAndNotTheOtherWayRound) {
  Holder& resp = Fill(Tier::kResp);
  Holder& native = Open();
  EXPECT_TRUE(native.Reserve(16 * kMiB) && Open().Reserve(16 * kMiB));
  resp.Hold({});
  EXPECT_TRUE(resp.Reserve(4 * kMiB));  // Its floor.
  Holder& late = Open(Tier::kResp);
  EXPECT_FALSE(late.Reserve(4 * kMiB));
  native.Hold({});
  world.RunFor(1ms);
  EXPECT_TRUE(late.granted());
}

TEST_F(ClientBudgetTest, LargeHoldersDoNotShutOutSmallOnesWhichAreBoundedToo) {
  Fill();
  EXPECT_FALSE(Open().Reserve(8 * kMiB));
  EXPECT_FALSE(Open().account.HasRoomToSend(0, 8 * kMiB));
  EXPECT_TRUE(Open().account.HasRoomToSend(0, 128 * kKiB));
  size_t admitted = 0;
  while (admitted < 1000 && Open().Reserve(128 * kKiB)) {
    ++admitted;
  }
  EXPECT_EQ(admitted, 32);
  EXPECT_TRUE(Open().Reserve(kBudgetLimits.assured_bytes));
}

TEST_F(ClientBudgetTest, SmallHoldersDoNotShutOutALargeOne) {
  while (Open().Reserve(128 * kKiB)) {
  }
  EXPECT_TRUE(Open().Reserve(8 * kMiB));
  EXPECT_FALSE(Open().Reserve(8 * kMiB));
}

TEST_F(ClientBudgetTest, WritersThatAskAgainAtOnceAllGetTheSameNumberOfTurns) {
  for (int i = 0; i < 200; ++i) {
    Open().Reserve(4 * kMiB);
  }
  for (size_t turn = 0; turn < 3 * holders.size(); ++turn) {
    Holder& holder = holders[turn % holders.size()];
    ASSERT_TRUE(holder.granted()) << turn;
    holder.Hold({});
    EXPECT_FALSE(holder.Reserve(4 * kMiB));
    world.RunFor(1ms);
    EXPECT_EQ(budget.held_bytes(), kBudgetLimits.total_bytes);
  }
}

TEST_F(ClientBudgetTest, RequestsThatGrowPastTheTotalFinishOneAfterAnother) {
  for (int i = 0; i < 8; ++i) {
    EXPECT_TRUE(Open().Reserve(4 * kMiB + 1));
  }
  Open().Hold({.paused_bytes = 8 * kMiB});
  for (int i = 0; i < 8; ++i) {
    holders[i].Reserve(16 * kMiB);
  }
  for (int left = 8; left > 0; --left) {
    world.RunFor(1ms);
    const auto whole = [](const Holder& any) { return any.account.reserved_bytes() == 16 * kMiB; };
    const auto next = std::ranges::find_if(holders, whole);
    ASSERT_NE(next, holders.end()) << left;
    EXPECT_LT(budget.held_bytes(), kBudgetLimits.total_bytes + 24 * kMiB);
    next->Hold({});
  }
}

TEST_F(ClientBudgetTest, ClientWithUnreadRepliesTakesNoPlaceInAQueue) {
  Fill();
  Holder& deaf = Open();
  deaf.Hold({.unsent_bytes = 100 * kKiB});
  EXPECT_FALSE(deaf.account.AskForNextReply(deaf.usage, 100 * kKiB));
  EXPECT_FALSE(deaf.account.waiting());
}

TEST_F(ClientBudgetTest, ClosedAccountGivesUpItsPlace) {
  Holder& hoarder = Fill();
  Holder& gone = Open();
  Holder& next = Open();
  EXPECT_FALSE(gone.Reserve(32 * kMiB) || next.Reserve(32 * kMiB));
  gone.account.Close();
  hoarder.Hold({});
  world.RunFor(1ms);
  EXPECT_TRUE(next.granted());
}

TEST_F(ClientBudgetTest, StallCountsOnlyWhileMemoryIsShortAndTheClientIsAtFault) {
  Holder& uploader = Open();
  EXPECT_TRUE(uploader.Reserve(kMiB));
  EXPECT_EQ(TickFor(uploader, 1min, true), Stall::kNone);
  Holder& hoarder = Fill();
  EXPECT_EQ(TickFor(uploader, 1min, /*receiving=*/false), Stall::kNone);
  EXPECT_EQ(TickFor(uploader, kBudgetLimits.stall, true), Stall::kNone);
  hoarder.Hold({});  // A moment of plenty is no fresh start.
  EXPECT_EQ(TickFor(uploader, 50ms, true), Stall::kNone);
  Fill();
  EXPECT_EQ(TickFor(uploader, 100ms, true), Stall::kHoarding);
}

TEST_F(ClientBudgetTest, LingeringIsLimitedWhateverTheMemory) {
  Holder& holder = Open();
  EXPECT_EQ(TickFor(holder, kBudgetLimits.greeting, true, true), Stall::kNone);
  EXPECT_EQ(TickFor(holder, 50ms, true, true), Stall::kLingering);
}

}  // namespace
}  // namespace spinnaker
