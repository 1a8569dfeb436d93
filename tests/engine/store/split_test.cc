#include <gtest/gtest.h>

#include "engine/store/ranges_directory.h"
#include "tests/engine/store/test_replica.h"

namespace spinnaker {
namespace {

class SplitTest : public testing::Test {
 protected:
  static constexpr const char* kChild = "data/2";

  SplitTest() { Fill(store); }

  // Rows 0 to 599, of which the last few are not flushed.
  void Fill(TestReplica& replica) {
    sim::Random random(1);
    for (uint64_t i = 0; i < 600; ++i) {
      const Changes changes{Put(Row(i * 7 % 600), Noise(random, 100))};
      replica.Write(changes);
      ApplyToModel(model, i + 1, changes);
      if (i == 590) {
        replica.Settle();
      }
    }
  }

  void StartSplit(TestReplica& replica, uint64_t row, const std::string& child = kChild) {
    replica.Apply({Epoch{1}, replica->applied().sequence + 1}, {});
    split = false;
    replica->Split(Row(row), child, "child",
                   [this](const Status& done) { split = done.has_value(); });
  }

  bool AwaitSplit() {
    return world.RunUntil([this] { return split; });
  }

  [[nodiscard]] Cells Rows(uint64_t from, uint64_t to) const {
    return {model.lower_bound(Row(from)), model.lower_bound(Row(to))};
  }

  std::optional<std::string> Suggestion() {
    std::optional<std::optional<std::string>> key;
    store->SuggestSplit([&key](std::optional<std::string> row) { key = std::move(row); });
    SPIN_CHECK(world.RunUntil([&] { return key.has_value(); }));
    return *key;
  }

  sim::Scheduler world;
  TestReplica store{world, TinyStoreOptions()};
  Cells model;
  bool split = false;
};

TEST_F(SplitTest, EachSideHasItsRowsAndNoDataIsCopied) {
  const uint64_t used = store.files.used_bytes();
  StartSplit(store, 300);
  EXPECT_EQ(store->span(), (KeySpan{"", Row(300)}));
  EXPECT_EQ(store.Get(Row(300)).value(), std::nullopt);
  EXPECT_EQ(store.Scan().value(), Rows(0, 300));
  EXPECT_EQ(store.Digest()->cells, 300U);
  ASSERT_TRUE(AwaitSplit());
  EXPECT_LT(store.files.used_bytes(), used + 4 * kKiB);
  EXPECT_NEAR(store->usage().span_bytes, used / 2.0, used / 10.0);

  store.Crash();
  store.files.PowerCut();
  ASSERT_TRUE(store.Open());
  EXPECT_EQ(store->span(), (KeySpan{"", Row(300)}));
  ASSERT_TRUE(store.Compact());
  EXPECT_EQ(store.Scan().value(), Rows(0, 300));
  EXPECT_LT(store->usage().table_bytes, used * 6 / 10);

  ASSERT_TRUE(store.Open(kChild));
  EXPECT_EQ(store->span(), (KeySpan{Row(300), ""}));
  EXPECT_EQ(store->flushed(), (Lsn{Epoch{1}, 601}));
  EXPECT_EQ(store->flushed_state(), "child");
  EXPECT_EQ(store.Scan().value(), Rows(300, 600));
}

TEST_F(SplitTest, SecondSplitAndLaterWritesDoNotReachTheFirstChild) {
  StartSplit(store, 400);
  store.Apply({Epoch{1}, 602}, {Put(Row(300), "later")});
  StartSplit(store, 200, "data/3");
  ASSERT_TRUE(world.RunUntil([&] { return store->flushed() == store->applied(); }));
  EXPECT_EQ(store.Scan().value(), Rows(0, 200));
  ASSERT_TRUE(store.Open(kChild));
  EXPECT_EQ(store->flushed().sequence, 601U);
  EXPECT_EQ(store.Scan().value(), Rows(400, 600));
  ASSERT_TRUE(store.Open("data/3"));
  EXPECT_EQ(store.Get(Row(300)).value(), (StoredCell{"later", 602}));
  EXPECT_EQ(store.Scan()->size(), 200U);
}

TEST_F(SplitTest, ParentPassesTheSplitOnlyOnceTheChildIsDurable) {
  uint64_t calls = 0;
  for (bool finished = false; !finished; ++calls) {
    TestReplica replica(world, TinyStoreOptions());
    Fill(replica);
    replica.Settle();
    replica.files.fuse().Arm(calls);
    StartSplit(replica, 300);
    world.RunFor(std::chrono::milliseconds(50));
    finished = split;
    replica.Crash();
    replica.files.PowerCut();
    ASSERT_TRUE(CleanRangesDirectory(replica.files, "data"));
    ASSERT_TRUE(replica.Open());
    if (replica->flushed().sequence == 600) {
      ASSERT_FALSE(finished);
      ASSERT_EQ(replica.Scan().value(), model);
      StartSplit(replica, 300);
      ASSERT_TRUE(AwaitSplit());
    }
    ASSERT_EQ(replica.files.List("data").value(), (std::vector<std::string>{"1", "2"}));
    ASSERT_EQ(replica.Scan().value(), Rows(0, 300));
    ASSERT_TRUE(replica.Open(kChild));
    ASSERT_EQ(replica.Scan().value(), Rows(300, 600));
  }
  EXPECT_GT(calls, 10U);
}

TEST_F(SplitTest, SplitWaitsOutAFullDisk) {
  store.files.Fill(0);
  StartSplit(store, 300);
  EXPECT_EQ(store.Flush().error().code, Code::kNoSpace);
  world.RunFor(std::chrono::seconds(5));
  EXPECT_FALSE(split);
  store.files.Unfill();
  EXPECT_TRUE(AwaitSplit());
}

TEST_F(SplitTest, DamagedParentGivesADamagedChild) {
  for (const std::string& table : store.Tables()) {
    store.files.FlipBit(table, store.files.SizeOf(table) * 3 / 4);
  }
  for (uint64_t row = 300; row < 600; ++row) {
    static_cast<void>(store.Get(Row(row)));
  }
  ASSERT_TRUE(store->damaged());
  StartSplit(store, 300);
  ASSERT_TRUE(AwaitSplit() && store.Open(kChild));
  EXPECT_TRUE(store->damaged());

  store.files.FlipBit("data/1/manifest", 30);
  ASSERT_TRUE(store.Open());
  StartSplit(store, 100, "data/3");
  ASSERT_TRUE(AwaitSplit() && store.Open("data/3"));
  EXPECT_TRUE(store->damaged());
}

TEST_F(SplitTest, ShipmentNarrowsASpanAndOnlyAFullOneWidensIt) {
  TestReplica other(world, TinyStoreOptions());
  Fill(other);
  store.Settle();
  StartSplit(store, 300);
  ASSERT_TRUE(ShipAndInstall(world, store, other));
  EXPECT_EQ(other->span(), store->span());
  EXPECT_EQ(other.Scan().value(), Rows(0, 300));

  TestReplica wide(world, TinyStoreOptions());
  Fill(wide);
  wide.Apply({Epoch{2}, 700}, {});
  EXPECT_EQ(ShipAndInstall(world, wide, other).error().code, Code::kInvalid);
  ASSERT_TRUE(ShipAndInstall(world, wide, other, true));
  EXPECT_EQ(other.Scan().value(), model);
}

TEST_F(SplitTest, SuggestedKeyHalvesTheSpanAndNeverCutsARow) {
  const std::string middle = Suggestion().value();
  EXPECT_TRUE(middle > Row(270) && middle < Row(330));
  StartSplit(store, 200);
  ASSERT_TRUE(AwaitSplit());
  const std::string quarter = Suggestion().value();
  EXPECT_TRUE(quarter > Row(80) && quarter < Row(120) && RowOf(quarter) == quarter);
  StartSplit(store, 1, "data/3");
  ASSERT_TRUE(AwaitSplit());
  EXPECT_EQ(Suggestion(), std::nullopt);
}

TEST_F(SplitTest, NewStoreHasItsSpanAndStateFromTheStart) {
  std::unique_ptr<Store> created;
  const KeySpan span{Row(1), Row(2)};
  store.storage().OpenLater(
      "data/5", span, store,
      [&](Result<std::unique_ptr<Store>> opened) { created = std::move(opened).value(); }, "first");
  ASSERT_TRUE(world.RunUntil([&] { return created != nullptr; }));
  created.reset();
  store.files.PowerCut();
  ASSERT_TRUE(store.Open("data/5"));
  EXPECT_EQ(store->span(), span);
  EXPECT_EQ(store->flushed_state(), "first");
}

TEST_F(SplitTest, DestroyLeavesTheWholeStoreOrNothing) {
  for (uint64_t calls = 0; !ListRanges(store.files, "data")->empty(); ++calls) {
    ASSERT_TRUE(store.Open());
    ASSERT_EQ(store.Scan()->size(), 591U);
    store.files.fuse().Arm(calls);
    store.storage().Destroy(store.Release(), [](const Status&) {});
    world.RunFor(std::chrono::milliseconds(100));
    store.Crash();
    store.files.PowerCut();
    ASSERT_TRUE(CleanRangesDirectory(store.files, "data"));
  }
  EXPECT_EQ(store.files.used_bytes(), 0U);
}

}  // namespace
}  // namespace spinnaker
