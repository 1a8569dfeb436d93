#include <gtest/gtest.h>

#include "engine/base/checksum.h"
#include "engine/base/coding.h"
#include "engine/log/batch.h"
#include "tests/engine/log/log_rig.h"

namespace spinnaker {
namespace {

// Range A holds records 1 to 30, each in its own batch or two, in four segments.
class DamageTest : public testing::Test, public LogRig {
 protected:
  static constexpr size_t kBytes = 4000;
  static constexpr size_t kSegmentBytes = RigShape{}.segment_bytes;

  void SetUp() override {
    ASSERT_TRUE(Open());
    AwaitForce(log->SaveHardState(kRangeA, kSoundHardState));
    AwaitForce(log->SaveHardState(kRangeB, kSoundHardState));
    AppendSingly(kRangeA, 1, 1, 30, kBytes);
  }

  uint64_t SegmentOf(Sequence sequence) {
    const uint64_t offset = OffsetOf(kRangeA, sequence);
    return offset - (offset - Geometry().SlotOffset(0)) % kSegmentBytes;
  }

  void ExpectIntactThrough(Sequence last) {
    const Status opened = Open();
    ASSERT_TRUE(opened) << opened.error().message;
    EXPECT_FALSE(survived);
    EXPECT_EQ(recovered[kRangeA].hard_state, kSoundHardState);
    EXPECT_TRUE(recovered[kRangeA].records ==
                RecordsOf(1, flushed[kRangeA].sequence + 1, last, kBytes));
  }

  // It is refused without a change. When survived, it costs soundness, for good.
  void ExpectCorruption(const std::string& symptom, Sequence kept) {
    const std::string image = Image();
    const Status refused = Open();
    ASSERT_FALSE(refused);
    EXPECT_EQ(refused.error().code, Code::kCorrupt);
    EXPECT_NE(refused.error().message.find(symptom), std::string::npos) << refused.error().message;
    CutPower();
    EXPECT_TRUE(Image() == image);

    options.survive_damage = true;
    ASSERT_TRUE(Open());
    EXPECT_TRUE(survived);
    EXPECT_TRUE(recovered[kRangeA].records == RecordsOf(1, 1, kept, kBytes))
        << recovered[kRangeA].records.size();
    ExpectUnsoundAndWritable(kept);
  }

  void ExpectUnsoundAndWritable(Sequence kept) {
    EXPECT_FALSE(recovered[kRangeA].hard_state.sound);
    AppendSingly(kRangeA, 2, kept + 1, kept + 20, kBytes);
    options.survive_damage = false;
    CutPower();
    ASSERT_TRUE(Open());
    EXPECT_FALSE(recovered[kRangeA].hard_state.sound);
    EXPECT_FALSE(recovered[kRangeB].hard_state.sound);
    EXPECT_EQ(recovered[kRangeA].records.size(), kept + 20);
    AwaitForce(log->SaveHardState(kRangeA, kSoundHardState));
    ASSERT_TRUE(Open());
    EXPECT_EQ(recovered[kRangeA].hard_state, kSoundHardState);
  }

  // Puts records 31 and 32 in flight at once, in separate batches, and tears the first.
  void TearFirstOfTwoWrites(size_t bytes) {
    disk.Stall(std::chrono::milliseconds(10));
    for (Sequence sequence = 31; sequence <= 32; ++sequence) {
      Append(kRangeA, At(1, sequence), bytes);
      world.RunFor(std::chrono::milliseconds(1));
    }
    ASSERT_GE(disk.in_flight(), 2U);
    loop->Halt();
    Idle();
    disk.FlipBit(OffsetOf(kRangeA, 31) + 60);
  }
};

TEST_F(DamageTest, TornTailIsDropped) {
  Zero(OffsetOf(kRangeA, 30) + 1024, 512);
  const wal::Scan scan = Scan();
  EXPECT_TRUE(scan.torn_offset);
  EXPECT_TRUE(scan.damage.empty());
  ExpectIntactThrough(29);
}

TEST_F(DamageTest, BatchesBehindATornOneNeverReplay) {
  TearFirstOfTwoWrites(100);
  ExpectIntactThrough(30);
  // The same bytes again, so that the survivor lies exactly where the next batch belongs.
  AppendSingly(kRangeA, 1, 31, 31, 100);
  for (int restart = 0; restart < 3; ++restart) {
    CutPower();
    ASSERT_TRUE(Open());
    EXPECT_EQ(recovered[kRangeA].records.size(), 31U);
  }
}

TEST_F(DamageTest, SegmentsBehindATornBatchNeverReplay) {
  TearFirstOfTwoWrites(30000);
  EXPECT_FALSE(Scan().stale_slots.empty());
  ExpectIntactThrough(30);
  EXPECT_TRUE(Scan().stale_slots.empty());
  ExpectIntactThrough(30);
  for (Sequence sequence = 31; sequence <= 55; ++sequence) {
    AppendSingly(kRangeA, 1, sequence, sequence, kBytes);
    CutPower();
    ExpectIntactThrough(sequence);
  }
}

TEST_F(DamageTest, RecoveryCanBeCutShortAtEveryStep) {
  TearFirstOfTwoWrites(30000);
  uint64_t steps = 0;
  for (bool opened = false; !opened; ++steps) {
    disk.fuse().Arm(steps);
    opened = Open().has_value();
    CutPower();
    disk.fuse().Replace();
  }
  EXPECT_GT(steps, 5U);
  ExpectIntactThrough(30);
}

TEST_F(DamageTest, FlippedBitInARecordIsCorruption) {
  const uint64_t offset = OffsetOf(kRangeA, 12);
  disk.FlipBit(offset + 300);
  ExpectCorruption("at offset " + std::to_string(offset) + ", a batch fails its checksum", 11);
}

TEST_F(DamageTest, FlippedBitInABatchHeaderIsCorruption) {
  disk.FlipBit(OffsetOf(kRangeA, 12) + 5);
  ExpectCorruption("the header of a batch is damaged", 11);
}

TEST_F(DamageTest, ZeroedBatchIsCorruption) {
  Zero(OffsetOf(kRangeA, 12), 4096);
  ExpectCorruption("a batch is zeroed", 11);
}

TEST_F(DamageTest, MisdirectedWriteIsCorruption) {
  const uint64_t from = OffsetOf(kRangeA, 3);
  const uint64_t to = OffsetOf(kRangeA, 12);
  std::ranges::copy(Image().substr(from, 4096), disk.media().subspan(to).begin());
  ExpectCorruption("the header of a batch is damaged", 11);
}

TEST_F(DamageTest, MarkOfTheNextBatchShowsCorruption) {
  disk.FlipBit(OffsetOf(kRangeA, 29) + 300);
  ExpectCorruption("fails its checksum", 28);
}

TEST_F(DamageTest, IdleLogMarksItsLastBatch) {
  world.RunFor(std::chrono::milliseconds(200));
  disk.FlipBit(OffsetOf(kRangeA, 30) + 300);
  ExpectCorruption("fails its checksum", 29);
}

TEST_F(DamageTest, CleanStopMarksItsLastBatch) {
  AwaitForce(log->Force());
  disk.FlipBit(OffsetOf(kRangeA, 30) + 300);
  ExpectCorruption("fails its checksum", 29);
}

TEST_F(DamageTest, DamagedSegmentHeadIsCorruption) {
  disk.FlipBit(SegmentOf(12));
  ExpectCorruption("the header of a batch is damaged (segment 2)", 7);
}

TEST_F(DamageTest, LostOldestSegmentIsCorruption) {
  Zero(SegmentOf(1), kSegmentBytes);
  ExpectCorruption("the whole segment is missing (segment 1)", 0);
}

TEST_F(DamageTest, LostMiddleSegmentIsCorruption) {
  Zero(SegmentOf(12), kSegmentBytes);
  ExpectCorruption("the whole segment is missing (segment 2)", 7);
}

TEST_F(DamageTest, LostNewestSegmentIsCorruption) {
  Zero(SegmentOf(30), kSegmentBytes);
  ExpectCorruption("the whole segment is missing (segment 4)", 23);
}

TEST_F(DamageTest, LossOfAllSegmentsIsCorruption) {
  Zero(SegmentOf(1), 4 * kSegmentBytes);
  ExpectCorruption("the whole segment is missing", 0);
}

TEST_F(DamageTest, EveryRangeStaysKnownAfterDamageIsSurvived) {
  Zero(SegmentOf(1), 4 * kSegmentBytes);
  options.survive_damage = true;
  for (int life = 0; life < 3; ++life) {
    ASSERT_TRUE(Open());
    EXPECT_TRUE(recovered[kRangeA].known && !recovered[kRangeA].hard_state.sound);
  }
  Idle();
  flushed[RangeId{9}] = {};
  ASSERT_TRUE(Open());
  EXPECT_TRUE(recovered[kRangeA].known);
  EXPECT_FALSE(recovered[RangeId{9}].known);
}

TEST_F(DamageTest, RangeThatWasForgottenInTheDamageStaysForgotten) {
  log->ForgetRange(kRangeA);
  Churn(100 * kKiB);
  disk.FlipBit(OffsetOf(kRangeB, 1) + 60);
  ASSERT_TRUE(Open());
  EXPECT_FALSE(recovered[kRangeA].known);
  EXPECT_TRUE(recovered[kRangeA].records.empty());
}

TEST_F(DamageTest, CommittedLsnFromBeyondTheDamageIsNotKept) {
  log->Skip(kRangeA, At(1, 5), At(1, 30));
  AppendSingly(kRangeA, 2, 5, 10, kBytes);
  log->NoteCommitted(kRangeA, 10);
  Churn(100 * kKiB);
  disk.FlipBit(OffsetOf(kRangeA, 5) + 100);
  options.survive_damage = true;
  ASSERT_TRUE(Open());
  EXPECT_EQ(recovered[kRangeA].records.size(), 30U);
  EXPECT_EQ(recovered[kRangeA].committed, 0U);
}

TEST_F(DamageTest, DamageAmongReleasedRecordsCostsNothing) {
  flushed[kRangeA] = At(1, 20);
  const uint64_t oldest = SegmentOf(1);
  disk.FlipBit(OffsetOf(kRangeA, 12) + 300);
  Zero(oldest, kSegmentBytes);
  ExpectIntactThrough(30);
  EXPECT_EQ(Read(kRangeA, 12, 12).error().code, Code::kNotFound);
  Flush(kRangeA, At(1, 30));
  Churn(1 * kMiB);
  ExpectIntactThrough(30);
}

TEST_F(DamageTest, ReleasedRecordThatFillsTheSegmentAfterTheDamageCostsNothing) {
  AppendSingly(kRangeB, 1, 1, 1, 70 * kKiB);
  flushed[kRangeB] = At(1, 1);
  disk.FlipBit(OffsetOf(kRangeB, 1) + 300);
  ExpectIntactThrough(30);
}

TEST_F(DamageTest, RecordsBesideHarmlessDamageAreAskedFor) {
  Churn(70 * kKiB);
  disk.FlipBit(OffsetOf(kRangeB, 1) + 300);
  ExpectIntactThrough(30);
  Idle();
  ASSERT_FALSE(pins.empty());
  EXPECT_EQ(pins.back(), std::pair(kRangeA, Sequence{30}));
}

TEST_F(DamageTest, RecycledBytesNeverReplay) {
  Flush(kRangeA, At(1, 30));
  for (int round = 0; round < 40; ++round) {
    Churn(30 * kKiB);
    ExpectIntactThrough(30);
    EXPECT_TRUE(recovered[kRangeB].records.empty());
  }
}

TEST_F(DamageTest, FormatForgetsTheOldLog) {
  WithDevice([](BlockDevice& raw) {
    ASSERT_TRUE(FormatLog(raw, {4, 4}, {.segment_bytes = kSegmentBytes}));
  });
  ASSERT_TRUE(Open());
  EXPECT_TRUE(recovered[kRangeA].records.empty());
}

TEST_F(DamageTest, EitherSuperblockOrAnchorIsEnoughAndRepairsTheOther) {
  const wal::Geometry geometry = Geometry();
  for (const size_t copy : {0, 1, 0}) {
    Kill();
    Zero(geometry.SuperblockOffset(copy), 512);
    disk.FlipBit(geometry.AnchorOffset(copy) + 40);
    ExpectIntactThrough(30);
  }
}

TEST_F(DamageTest, LossOfBothAnchorsIsCorruption) {
  const wal::Geometry geometry = Geometry();
  Zero(geometry.AnchorOffset(0), 512);
  Zero(geometry.AnchorOffset(1), 512);
  ExpectCorruption("both copies of its anchor", 30);
}

TEST_F(DamageTest, LossOfBothSuperblocksIsNoBlankDevice) {
  const wal::Geometry geometry = Geometry();
  disk.FlipBit(20);
  disk.FlipBit(geometry.SuperblockOffset(1) + 20);
  EXPECT_EQ(Open().error().code, Code::kCorrupt);
  disk.Wipe();
  EXPECT_EQ(Open().error().code, Code::kNotFound);
}

TEST_F(DamageTest, NewerFormatIsRefusedByName) {
  Kill();
  char* page = disk.media().data();
  StoreFixed<uint32_t>(page + 8, 2);
  const size_t covered = 16 + LoadFixed<uint32_t>(page + 12);
  StoreFixed(page + covered, Checksum({page, covered}));
  EXPECT_NE(Open().error().message.find("format version 2"), std::string::npos);
}

TEST_F(DamageTest, ClaimLastsAndIsNotTakenOver) {
  WithDevice([](BlockDevice& raw) {
    const LogOwner owner{{1, 2}, "n1"};
    EXPECT_FALSE(ReadLogIdentity(raw)->owner);
    ASSERT_TRUE(ClaimLog(raw, owner));
    EXPECT_TRUE(ClaimLog(raw, owner));
    EXPECT_EQ(ClaimLog(raw, {{1, 3}, "n2"}).error().code, Code::kExists);
    EXPECT_EQ(ReadLogIdentity(raw)->owner, owner);
  });
  ExpectIntactThrough(30);
}

TEST_F(DamageTest, ReadOfADamagedRecordIsRefusedAndReported) {
  const uint64_t offset = OffsetOf(kRangeA, 12);
  ASSERT_TRUE(Open());
  disk.FlipBit(offset + 300);
  EXPECT_EQ(Read(kRangeA, 1, 30).value().size(), 11 * kBytes);
  EXPECT_EQ(Read(kRangeA, 12, 30).error().code, Code::kCorrupt);
  EXPECT_EQ(damage_reports.size(), 1U);
}

TEST_F(DamageTest, ScrubFindsDamageInTheHeadAndTheLogHealsItself) {
  const uint64_t offset = OffsetOf(kRangeA, 28);
  options.scrub_interval = std::chrono::milliseconds(10);
  ASSERT_TRUE(Open());
  Idle();
  EXPECT_TRUE(damage_reports.empty());
  disk.FlipBit(offset + 300);
  Idle();
  ASSERT_EQ(damage_reports.size(), 1U);
  EXPECT_NE(damage_reports[0].message.find(std::to_string(offset)), std::string::npos);

  ASSERT_FALSE(pins.empty());
  EXPECT_EQ(pins.back(), std::pair(kRangeA, Sequence{30}));
  Flush(kRangeA, At(1, 26));
  AppendSingly(kRangeA, 1, 27, 30, kBytes);
  CutPower();
  ExpectIntactThrough(30);
}

TEST_F(DamageTest, SegmentThatIsBegunBehindAScanIsNotMissing) {
  Flush(kRangeA, At(1, 30));
  Churn(kMiB);
  const std::string earlier = Image();
  Churn(kMiB);
  AppendSingly(kRangeA, 1, 31, 60, kBytes);
  Kill();
  const wal::Scan undisturbed = Scan();
  const uint64_t offset = SegmentOf(45);
  read_faults.outdated_once[offset] = earlier.substr(offset, kSegmentBytes);

  const wal::Scan scan = Scan();
  EXPECT_TRUE(read_faults.outdated_once.empty());
  EXPECT_TRUE(scan.damage.empty());
  EXPECT_EQ(scan.segments, undisturbed.segments);
}

}  // namespace
}  // namespace spinnaker
