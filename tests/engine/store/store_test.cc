#include <gtest/gtest.h>

#include "engine/store/manifest.h"
#include "tests/engine/store/test_replica.h"

namespace spinnaker {
namespace {

class StoreTest : public testing::Test {
 protected:
  void Reopen() { ASSERT_TRUE(store.Open()); }

  void Write(const Changes& changes) {
    store.Write(changes);
    ApplyToModel(model, store->applied().sequence, changes);
  }

  void FillRows(uint64_t rows, size_t value_bytes = 100) {
    for (uint64_t i = 0; i < rows; ++i) {
      Write({Put(Row(i * 7919 % rows), Noise(world.random(), value_bytes))});
    }
  }

  double WriteAmplification() {
    store.Settle();
    const Store::Usage usage = store->usage();
    return 1 +
           static_cast<double>(usage.compacted_bytes) / static_cast<double>(usage.flushed_bytes);
  }

  sim::Scheduler world;
  TestReplica store{world, TinyStoreOptions()};
  Cells model;
};

TEST_F(StoreTest, MutationsOfOneRecordTakeEffectInOrder) {
  Write({Put(Row("r"), "old", "a")});
  ASSERT_TRUE(store.Flush());
  Write({Put(Row("r"), "1", "b"), DeleteRow(Row("r")), Put(Row("r"), "2", "c"),
         Put(Row("r"), "3", "d"), DeleteCell(Row("r"), "d"), Put(Row("r"), "4", "c")});
  const Cells expected{{CellKey(Row("r"), "c"), {"4", 2}}};
  EXPECT_EQ(store.Scan().value(), expected);
  EXPECT_EQ(store.Get(Row("r"), "b").value(), std::nullopt);
  ASSERT_TRUE(store.Compact());
  EXPECT_EQ(store.Scan().value(), expected);
}

TEST_F(StoreTest, RestartFindsWhatWasFlushedWithItsState) {
  Write({Put(Row("a"), "1")});
  Write({});
  ASSERT_TRUE(store.Flush());
  const Cells flushed = model;
  Write({Put(Row("b"), "2")});
  EXPECT_EQ(store.told_flushed, (Lsn{Epoch{1}, 2}));
  store.Crash();
  store.files.PowerCut();
  Reopen();
  EXPECT_EQ(store->applied(), (Lsn{Epoch{1}, 2}));
  EXPECT_EQ(store->flushed_state(), "1.2");
  EXPECT_EQ(store.Scan().value(), flushed);
}

TEST_F(StoreTest, OpeningReadsNoTable) {
  FillRows(1000);
  store.Settle();
  store.Crash();
  store.files.EvictPages();
  Reopen();
  EXPECT_GT(store->usage().tables, 5U);
  EXPECT_EQ(store.files.cold_reads(), 1U) << "only the manifest";
}

TEST_F(StoreTest, LargestKeysAndValuesSurviveMerging) {
  const std::string row = Row(std::string(kMaxKeyBytes, '\0'));
  Write({Put(row, Noise(world.random(), kMaxValueBytes), std::string(kMaxColumnNameBytes, 'c'))});
  ASSERT_TRUE(store.Flush());
  Write({Put(row, "small"), Put(Row(""), "", "")});
  ASSERT_TRUE(store.Compact());
  store.files.EvictPages();
  EXPECT_TRUE(store.Scan().value() == model);
}

TEST_F(StoreTest, DigestIsOfTheMomentThatItWasAskedFor) {
  FillRows(50);
  const Store::Digest before = store.Digest().value();
  std::optional<Store::Digest> during;
  store->ComputeDigest([&](const Result<Store::Digest>& digest) { during = digest.value(); });
  const StoredCell cell = model.begin()->second;
  Write({Put(Row(0), cell.value)});
  ASSERT_TRUE(world.RunUntil([&] { return during.has_value(); }));
  EXPECT_EQ(during->hash, before.hash);
  EXPECT_NE(store.Digest()->hash, before.hash) << "the version has changed";
}

TEST_F(StoreTest, WideRequestFinishesThoughEveryPageIsEvictedBetweenTries) {
  store.options.memory_bytes = 8 * kKiB;
  Reopen();
  FillRows(400);
  store.Settle();
  int tries = 0;
  ASSERT_TRUE(store.Read([&]() -> Status {
    store.files.EvictPages();
    ++tries;
    for (uint64_t row = 0; row < 400; row += 20) {
      SPIN_ASSIGN(const std::optional<CellView> cell, store->Get(Row(row), "c"));
      EXPECT_EQ(cell->value, model[CellKey(Row(row), "c")].value);
    }
    return {};
  }));
  EXPECT_GT(tries, 20);
}

TEST_F(StoreTest, MillionColumnRowIsReadInPagesAndDeletedByOneTombstone) {
  constexpr uint64_t kColumns = 1'000'000;
  store.options = {.memtable_bytes = 8 * kMiB, .table_bytes = 2 * kMiB};
  Reopen();
  const std::string row = Row("wide");
  for (uint64_t first = 0; first < kColumns; first += 10'000) {
    Changes changes;
    for (uint64_t i = first; i < first + 10'000; ++i) {
      changes.push_back(Put(row, "v", std::to_string(kColumns + i)));
    }
    store.Write(changes);
  }
  store.Settle();
  EXPECT_EQ(store.Get(row, "1777777").value(), (StoredCell{"v", 78}));

  uint64_t cells = 0;
  const auto count_pages = [&] {
    uint64_t pages = 0;
    for (std::optional<std::string> from = row; from; ++pages) {
      from = store->Scan(*from, PrefixEnd(row), [&](const CellView&) { return ++cells; }).value();
    }
    return pages;
  };
  EXPECT_GT(count_pages(), 100U);
  EXPECT_EQ(cells, kColumns);

  const uint64_t flushed_bytes = store->usage().flushed_bytes;
  store.Write({DeleteRow(row), Put(row, "new", "1500000")});
  EXPECT_EQ(store.Get(row, "1777777").value(), std::nullopt);
  EXPECT_EQ(store.Scan({CellKey(row, "1490000"), CellKey(row, "1510000")})->size(), 1U);
  store.Settle();
  EXPECT_LT(store->usage().flushed_bytes - flushed_bytes, kKiB);
  EXPECT_LT(store->usage().table_bytes, kKiB) << "the space comes back by itself";
  EXPECT_EQ(store.Scan()->size(), 1U);
}

TEST_F(StoreTest, AscendingKeysAreNotRewritten) {
  store.options.table_bytes = 32 * kKiB;
  Reopen();
  for (uint64_t i = 0; i < 8000; ++i) {
    Write({Put(Row(i), Noise(world.random(), 100))});
  }
  EXPECT_LT(WriteAmplification(), 1.05);
  EXPECT_LE(store->usage().runs, 8U);
  EXPECT_TRUE(store.Scan().value() == model);
}

TEST_F(StoreTest, NearlyAscendingKeysAreRewrittenAboutOnce) {
  for (uint64_t i = 0; i < 12000; ++i) {
    store.Write({Put(Row(i ^ 7), Noise(world.random(), 100))});
  }
  EXPECT_LT(WriteAmplification(), 2.3);
}

TEST_F(StoreTest, InterleavedAscendingStreamsAreNotRewritten) {
  store.options.memtable_bytes = 96 * kKiB;
  store.options.table_bytes = 32 * kKiB;
  Reopen();
  for (uint64_t i = 0; i < 30000; ++i) {
    store.Write({Put(Row(i % 4 * 1'000'000 + i), Noise(world.random(), 60))});
  }
  EXPECT_LT(WriteAmplification(), 1.1);
}

TEST_F(StoreTest, RandomOverwritesKeepEveryAmplificationBounded) {
  constexpr uint64_t kRows = 3000;
  uint64_t most_runs = 0;
  uint64_t most_bytes = 0;
  for (uint64_t i = 0; i < 6 * kRows; ++i) {
    const uint64_t row = world.random().Below(kRows);
    store.Write({Put(Row(row), Noise(world.random(), 100))});
    most_runs = std::max(most_runs, store->usage().runs);
    most_bytes = std::max(most_bytes, store->usage().table_bytes);
  }
  EXPECT_LT(WriteAmplification(), 4.5);
  EXPECT_LE(most_runs, 30U);
  ASSERT_TRUE(store.Compact());
  EXPECT_LT(most_bytes, 3 * store->usage().table_bytes);
}

TEST_F(StoreTest, CompactDropsEveryTombstoneAndRemembersTheHighest) {
  FillRows(300);
  Write({DeleteRow(Row(5))});
  Write({DeleteCell(Row(6))});
  Write({Put(Row(7), "v")});
  ASSERT_TRUE(store.Compact());
  const Manifest manifest = Manifest::Read(store.files, TestReplica::kDirectory).value();
  EXPECT_EQ(manifest.dropped, 302U);
  ASSERT_EQ(manifest.runs.size(), 1U);
  for (const Manifest::Listing& table : manifest.runs[0]) {
    EXPECT_EQ(table.info.totals.tombstones, 0U);
  }
  EXPECT_EQ(store.Scan().value(), model);
}

TEST_F(StoreTest, DebtIsWhatCompactionHasLeftToRead) {
  uint64_t most_debt = 0;
  for (uint64_t i = 0; i < 3000; ++i) {
    Write({Put(Row(i * 7919 % 500), Noise(world.random(), 100))});
    const Store::Usage usage = store->usage();
    ASSERT_LE(usage.debt_bytes, usage.table_bytes);
    most_debt = std::max(most_debt, usage.debt_bytes);
  }
  EXPECT_GT(most_debt, store.options.memtable_bytes);
  store.Settle();
  EXPECT_EQ(store->usage().debt_bytes, 0U);
}

TEST_F(StoreTest, WritersPauseBeforeTheyStopAndAreToldOfRoom) {
  store.options = {.memtable_bytes = 1 * kMiB};
  Reopen();
  store.loop().StallBackground(std::chrono::seconds(10));
  int pauses = 0;
  for (uint64_t row = 0; pauses < 1000; ++row) {
    store.Write({Put(Row(row), std::string(4000, 'v'))});
    if (!store->HasRoom()) {
      const int rooms = store.rooms;
      if (!world.RunUntil([&] { return store.rooms > rooms; }, std::chrono::milliseconds(20))) {
        break;
      }
      ++pauses;
    }
  }
  EXPECT_GT(pauses, 3);
  EXPECT_LT(store->usage().memtable_bytes, 3 * kMiB + 8 * kKiB);
  const int rooms = store.rooms;
  EXPECT_TRUE(world.RunUntil([&] { return store.rooms > rooms; }));
  EXPECT_TRUE(store->HasRoom());
}

TEST_F(StoreTest, ThousandRangesShareOneMemoryBudget) {
  store.options = {.memory_bytes = 1 * kMiB};
  Reopen();
  std::vector<std::unique_ptr<Store>> ranges;
  ranges.reserve(1000);
  for (int i = 0; i < 1000; ++i) {
    ranges.push_back(store.storage().Open("data/r" + std::to_string(i), {}, store).value());
  }
  const std::string value(1000, 'v');
  for (Sequence sequence = 1; sequence <= 3000; ++sequence) {
    Store& range = *ranges[sequence % 3 == 0 ? world.random().Below(ranges.size()) : sequence % 3];
    ASSERT_TRUE(world.RunUntil([&] { return range.HasRoom(); }));
    const std::string row = Row(sequence);
    const Mutation put{MutationKind::kPut, row, "c", value};
    range.Apply({Epoch{1}, sequence}, {&put, 1});
    if (sequence % 100 == 0) {
      uint64_t bytes = 0;
      for (const auto& each : ranges) {
        bytes += each->usage().memtable_bytes;
      }
      ASSERT_LE(bytes, kMiB / 2 + 2 * kKiB);
    }
  }
}

TEST_F(StoreTest, FlushOnAFullDiskIsRetriedUntilSpaceReturns) {
  FillRows(50);
  store.files.Fill(1000);
  EXPECT_EQ(store.Flush().error().code, Code::kNoSpace);
  EXPECT_TRUE(store->low_on_space());
  world.RunFor(std::chrono::seconds(5));
  EXPECT_EQ(store.Scan().value(), model);
  EXPECT_TRUE(store.Tables().empty()) << "a failed flush leaves no file";
  store.files.Unfill();
  EXPECT_TRUE(world.RunUntil([&] { return store->flushed() == store->applied(); }));
  EXPECT_TRUE(world.RunUntil([&] { return !store->low_on_space(); }));
}

TEST(StoreSpace, DeletionsFreeANearlyFullDisk) {
  sim::Scheduler world;
  StoreOptions options = TinyStoreOptions();
  options.reserve_bytes = 96 * kKiB;
  TestReplica store(world, options, 1 * kMiB);
  uint64_t rows = 0;
  const auto row = [](uint64_t i) { return Row(i * 7919 % 10007); };
  // Merges hold some tables twice, so the first warning may pass.
  for (int round = 0; round < 5; ++round) {
    while (!store->low_on_space()) {
      store.Write({Put(row(rows++), Noise(world.random(), 400))});
    }
    world.RunFor(std::chrono::seconds(3));
  }
  ASSERT_TRUE(store->low_on_space());
  EXPECT_TRUE(store.Flush()) << "the warning comes while there is still room";
  EXPECT_GT(store.files.used_bytes(), 850 * kKiB);

  for (uint64_t i = 0; i < rows; i += 5) {
    store.Write({DeleteRow(row(i))});
  }
  world.RunFor(std::chrono::seconds(5));
  EXPECT_FALSE(store->low_on_space());
  EXPECT_EQ(store.Scan()->size(), rows - (rows + 4) / 5);
}

}  // namespace
}  // namespace spinnaker
