#include <gtest/gtest.h>

#include "engine/store/manifest.h"
#include "engine/store/ranges_directory.h"
#include "tests/engine/store/test_replica.h"

namespace spinnaker {
namespace {

class DamageTest : public testing::Test {
 protected:
  static constexpr const char* kManifest = "data/1/manifest";

  DamageTest() {
    for (uint64_t i = 0; i < 400; ++i) {
      WriteBoth({Put(Row(i * 7 % 400), Noise(world.random(), 100))});
    }
    victim.Settle();
    table = victim.Tables().front();
  }

  void WriteBoth(const Changes& changes) {
    peer.Write(changes);
    victim.Write(changes);
  }

  void FlipDataBit() { victim.files.FlipBit(table, victim.files.SizeOf(table) / 3); }

  // Every read gives the right answer or kCorrupt, and some give kCorrupt.
  void ExpectNoWrongAnswer() {
    int failures = 0;
    for (uint64_t i = 0; i < 400; ++i) {
      if (const auto cell = victim.Get(Row(i))) {
        EXPECT_EQ(*cell, peer.Get(Row(i)).value());
      } else {
        EXPECT_EQ(cell.error().code, Code::kCorrupt);
        ++failures;
      }
    }
    EXPECT_GT(failures, 0);
    EXPECT_EQ(victim.Scan().error().code, Code::kCorrupt);
  }

  void ExpectReportedOnceAndRepaired(const std::string& path, size_t set_aside = 1) {
    world.RunFor(std::chrono::seconds(1));
    EXPECT_TRUE(victim->damaged());
    ASSERT_EQ(victim.damage.size(), 1U);
    EXPECT_NE(victim.damage[0].find(path), std::string::npos) << victim.damage[0];
    ASSERT_TRUE(ShipAndInstall(world, peer, victim, true));
    EXPECT_FALSE(victim->damaged());
    EXPECT_EQ(victim.Scan().value(), peer.Scan().value());
    EXPECT_EQ(victim.files.Find(".damaged").size(), set_aside);
    EXPECT_EQ(victim.Tables().size(), victim->usage().tables);
    ASSERT_TRUE(victim.Open());
    EXPECT_FALSE(victim->damaged());
  }

  // Without peers it is refused, and with them it opens damaged. Neither changes a file.
  void ExpectFoundByOpen() {
    const auto files = victim.Files();
    victim.options.survive_damage = false;
    EXPECT_EQ(victim.Open().error().code, Code::kCorrupt);
    victim.options.survive_damage = true;
    ASSERT_TRUE(victim.Open());
    EXPECT_TRUE(victim->damaged());
    EXPECT_TRUE(victim.damage.empty()) << "not before the loop runs";
    ExpectNoWrongAnswer();
    world.RunFor(std::chrono::seconds(1));
    EXPECT_TRUE(victim.Files() == files);
  }

  sim::Scheduler world;
  TestReplica peer{world, TinyStoreOptions()};
  TestReplica victim{world, TinyStoreOptions()};
  std::string table;
};

TEST_F(DamageTest, FlippedBitIsFoundByARead) {
  FlipDataBit();
  ExpectNoWrongAnswer();
  ExpectReportedOnceAndRepaired(table);
}

TEST_F(DamageTest, UnreadablePageIsFoundByAColdRead) {
  victim.files.MakeUnreadable(table, 0);
  victim.files.EvictPages();
  ExpectNoWrongAnswer();
  ExpectReportedOnceAndRepaired(table);
}

TEST_F(DamageTest, TruncationUnderARunningStoreIsFoundByARead) {
  victim.files.Truncate(table, 1000);
  ExpectNoWrongAnswer();
  ExpectReportedOnceAndRepaired(table);
}

TEST_F(DamageTest, CompactionStopsAtDamageAndDeletesNothing) {
  FlipDataBit();
  EXPECT_EQ(victim.Compact().error().code, Code::kCorrupt);
  const auto files = victim.Files();
  EXPECT_TRUE(files.contains(table));
  EXPECT_EQ(victim.Compact().error().code, Code::kCorrupt);
  EXPECT_TRUE(victim.Files() == files);
  ExpectReportedOnceAndRepaired(table);
}

TEST_F(DamageTest, DigestFindsDamage) {
  FlipDataBit();
  EXPECT_EQ(victim.Digest().error().code, Code::kCorrupt);
  ExpectReportedOnceAndRepaired(table);
}

TEST_F(DamageTest, SenderFindsItsOwnDamage) {
  FlipDataBit();
  EXPECT_EQ(ShipAndInstall(world, victim, peer, true).error().code, Code::kCorrupt);
  EXPECT_FALSE(peer->damaged());
  ExpectReportedOnceAndRepaired(table);
}

TEST_F(DamageTest, ScrubFindsDamageThatNoReadWould) {
  victim.options.scrub_bytes_per_second = kMiB;
  ASSERT_TRUE(victim.Open());
  world.RunFor(std::chrono::seconds(5));
  EXPECT_FALSE(victim->damaged());
  victim.files.FlipBit(table, victim.files.SizeOf(table) - 10);
  world.RunFor(std::chrono::seconds(5));
  ExpectReportedOnceAndRepaired(table);
}

TEST_F(DamageTest, ScrubFindsATableThatWasDeletedUnderItsMap) {
  victim.options.scrub_bytes_per_second = kMiB;
  ASSERT_TRUE(victim.Open());
  ASSERT_TRUE(victim.Scan());
  ASSERT_TRUE(victim.files.Remove(table));
  world.RunFor(std::chrono::seconds(5));
  ExpectReportedOnceAndRepaired(table, 0);
}

TEST_F(DamageTest, TableThatIsDeletedBeforeItsFirstReadIsFoundByThat) {
  ASSERT_TRUE(victim.Open());
  ASSERT_TRUE(victim.files.Remove(table));
  ExpectNoWrongAnswer();
  ExpectReportedOnceAndRepaired(table, 0);
}

TEST_F(DamageTest, TablesThatAnOldManifestLacksStayUntilTheStoreIsKept) {
  const std::string old_manifest = victim.files.ReadAll(kManifest).value();
  victim.Write({Put(Row("new"), "v")});
  ASSERT_TRUE(victim.Flush());
  victim.Crash();
  ASSERT_TRUE(ReplaceFile(victim.files, TestReplica::kDirectory, "manifest", old_manifest));
  const auto files = victim.Files();
  ASSERT_TRUE(victim.Open());
  victim.Release();
  world.RunFor(std::chrono::seconds(1));
  EXPECT_TRUE(victim.Files() == files);

  ASSERT_TRUE(victim.Open());
  world.RunFor(std::chrono::seconds(1));
  EXPECT_EQ(victim.Files().size(), files.size() - 1);
}

TEST_F(DamageTest, RangeWithoutASoundManifestIsNotLeftOutOfTheFlushedLsns) {
  const auto flushed = [&](bool survive) { return ReadFlushedLsns(victim.files, "data", survive); };
  EXPECT_EQ(flushed(false).value().at(RangeId{1}), victim->flushed());
  victim.files.FlipBit(kManifest, 40);
  EXPECT_EQ(flushed(false).error().code, Code::kCorrupt);
  EXPECT_EQ(flushed(true).value().at(RangeId{1}), Lsn());
  ASSERT_TRUE(ReplaceFile(victim.files, TestReplica::kDirectory, "manifest",
                          Envelope{"SPINMANI", 2, "manifest"}.Seal("")));
  EXPECT_EQ(flushed(true).error().code, Code::kInvalid);
}

TEST_F(DamageTest, TruncatedTableIsFoundByOpen) {
  victim.files.Truncate(table, 1000);
  ExpectFoundByOpen();
  ExpectReportedOnceAndRepaired(table);
}

TEST_F(DamageTest, MissingTableIsFoundByOpen) {
  ASSERT_TRUE(victim.files.Remove(table));
  ExpectFoundByOpen();
  ExpectReportedOnceAndRepaired(table, 0);
}

TEST_F(DamageTest, DamagedManifestOpensWithNothingFlushed) {
  victim.files.FlipBit(kManifest, 40);
  ExpectFoundByOpen();
  EXPECT_EQ(victim->flushed(), Lsn());
  victim.Write({Put(Row(0), "replayed")});
  EXPECT_EQ(victim.Flush().error().code, Code::kCorrupt);
  ExpectReportedOnceAndRepaired(kManifest);
}

TEST_F(DamageTest, MissingManifestIsNotTakenForANewStore) {
  ASSERT_TRUE(victim.files.Remove(kManifest));
  ExpectFoundByOpen();
  ExpectReportedOnceAndRepaired(TestReplica::kDirectory, 0);
}

TEST_F(DamageTest, NewerManifestIsRefusedAndNotRepaired) {
  ASSERT_TRUE(ReplaceFile(victim.files, TestReplica::kDirectory, "manifest",
                          Envelope{"SPINMANI", 2, "manifest"}.Seal("")));
  const Error error = victim.Open().error();
  EXPECT_EQ(error.code, Code::kInvalid);
  EXPECT_NE(error.message.find("version 2"), std::string::npos);
}

TEST_F(DamageTest, WritesAndFlushesGoOnButOnlyAFullShipmentRepairs) {
  FlipDataBit();
  ExpectNoWrongAnswer();
  WriteBoth({Put(Row("new"), "v")});
  ASSERT_TRUE(victim.Flush());
  EXPECT_EQ(victim.Get(Row("new")).value(), (StoredCell{"v", 401}));
  EXPECT_EQ(ShipAndInstall(world, peer, victim).error().code, Code::kCorrupt);
  ExpectReportedOnceAndRepaired(table);
}

TEST_F(DamageTest, FilesThatAreSetAsideAreBounded) {
  for (size_t round = 1; round <= 6; ++round) {
    table = victim.Tables().front();
    FlipDataBit();
    EXPECT_FALSE(victim.Scan());
    ExpectReportedOnceAndRepaired(table, std::min<size_t>(round, 4));
  }
}

}  // namespace
}  // namespace spinnaker
