// Recovery from a device whose reads fail.

#include <gtest/gtest.h>

#include "engine/log/tolerant_reader.h"
#include "tests/engine/log/log_rig.h"

namespace spinnaker {
namespace {

// Range A holds records 1 to 30 in four segments. No mark covers the last batch.
class UnreadableTest : public testing::Test, public LogRig {
 protected:
  static constexpr size_t kBytes = 4000;

  void SetUp() override {
    ASSERT_TRUE(Open());
    AwaitForce(log->SaveHardState(kRangeA, kSoundHardState));
    AppendSingly(kRangeA, 1, 1, 30, kBytes);
    CutPower();
  }

  void ExpectRefusedOrUnsound(Sequence kept) {
    const std::string image = Image();
    const Status refused = Open();
    ASSERT_FALSE(refused);
    EXPECT_EQ(refused.error().code, Code::kCorrupt);
    EXPECT_NE(refused.error().message.find("cannot be read"), std::string::npos)
        << refused.error().message;
    CutPower();
    EXPECT_TRUE(Image() == image);

    options.survive_damage = true;
    ASSERT_TRUE(Open());
    EXPECT_FALSE(recovered[kRangeA].hard_state.sound);
    EXPECT_EQ(recovered[kRangeA].records.size(), kept);
    AppendSingly(kRangeA, 2, kept + 1, kept + 2, kBytes);
    options.survive_damage = false;
    ASSERT_TRUE(Open());
    EXPECT_EQ(recovered[kRangeA].records.size(), kept + 2);
  }

  [[nodiscard]] bool HoldsAll() {
    return recovered[kRangeA].hard_state == kSoundHardState &&
           recovered[kRangeA].records == RecordsOf(1, flushed[kRangeA].sequence + 1, 30, kBytes);
  }
};

TEST_F(UnreadableTest, RecordInTheMiddleIsCorruption) {
  read_faults.unreadable = {OffsetOf(kRangeA, 12) + 1000};
  ExpectRefusedOrUnsound(11);
}

TEST_F(UnreadableTest, BodyOfTheLastBatchIsNoTornWrite) {
  read_faults.unreadable = {OffsetOf(kRangeA, 30) + 1000};
  ExpectRefusedOrUnsound(29);
}

TEST_F(UnreadableTest, HeaderOfTheLastBatchIsNoEndOfTheLog) {
  read_faults.unreadable = {OffsetOf(kRangeA, 30)};
  ExpectRefusedOrUnsound(29);
}

TEST_F(UnreadableTest, SegmentThatNoAnchorNamesYetIsNoEndOfTheLog) {
  ASSERT_TRUE(Open());
  const wal::Scan before = Scan();
  const wal::Geometry geometry = Geometry();
  ASSERT_TRUE(Open());
  const std::string anchors = Image().substr(0, geometry.SlotOffset(0));
  // The first fills its segment, so that the second is alone in the next.
  AppendSingly(kRangeA, 1, 31, 31, geometry.BytesLeft(before.end) - 200);
  AppendSingly(kRangeA, 1, 32, 32, kBytes);
  CutPower();
  std::ranges::copy(anchors, disk.media().begin());
  const uint64_t offset = OffsetOf(kRangeA, 32);
  ASSERT_EQ(offset, geometry.SlotOffset(4));
  read_faults.unreadable = {offset};
  ExpectRefusedOrUnsound(31);
}

TEST_F(UnreadableTest, BothAnchorsAreCorruption) {
  read_faults.unreadable = {Geometry().AnchorOffset(0), Geometry().AnchorOffset(1)};
  ExpectRefusedOrUnsound(30);
}

TEST_F(UnreadableTest, ReleasedRecordsAndFreeSpaceCostNothing) {
  const wal::Geometry geometry = Geometry();
  read_faults.unreadable = {OffsetOf(kRangeA, 12),        OffsetOf(kRangeA, 30) + 4096 + 512,
                            geometry.SlotOffset(4),       geometry.SlotOffset(9),
                            geometry.SuperblockOffset(0), geometry.AnchorOffset(1)};
  flushed[kRangeA] = At(1, 20);
  ASSERT_TRUE(Open());
  EXPECT_TRUE(HoldsAll());
}

TEST_F(UnreadableTest, NoBlockCostsARecordOfAReplicaThatStaysSound) {
  const std::string image = Image();
  const uint64_t end = Geometry().SlotOffset(5);
  options.survive_damage = true;
  int harmless = 0;
  for (uint64_t offset = 0; offset < end; offset += 512) {
    std::ranges::copy(image, disk.media().begin());
    read_faults.unreadable = {offset};
    ASSERT_TRUE(Open()) << offset;
    EXPECT_TRUE(survived ? !recovered[kRangeA].hard_state.sound : HoldsAll()) << offset;
    harmless += survived ? 0 : 1;
    CutPower();
  }
  EXPECT_GT(harmless, 100);
}

TEST_F(UnreadableTest, ReadThatGoesWrongOnceCutsNothingOff) {
  read_faults.garbled_once = {OffsetOf(kRangeA, 28) + 1000};
  ASSERT_TRUE(Open());
  EXPECT_TRUE(read_faults.garbled_once.empty());
  EXPECT_TRUE(HoldsAll()) << recovered[kRangeA].records.size();
}

TEST(TolerantReaderTest, GivesAllButTheBadBlocksAndAsksForThoseOnce) {
  LogRig rig;
  std::ranges::fill(rig.disk.media(), 'x');
  rig.read_faults.unreadable = {1024, 1536, 9000};
  rig.WithDevice([&](BlockDevice& device) {
    wal::TolerantReader reader(device);
    const AlignedBuffer buffer(64 * kKiB);
    std::string expected(buffer.size(), 'x');
    expected.replace(1024, 1024, 1024, '\0').replace(8704, 512, 512, '\0');
    for (const bool again : {false, true}) {
      rig.read_faults.failed_reads = 0;
      std::fill_n(buffer.data(), buffer.size(), '?');
      reader.Read(0, {buffer.data(), buffer.size()});
      EXPECT_TRUE(std::string_view(buffer.data(), buffer.size()) == expected);
      EXPECT_EQ(rig.read_faults.failed_reads == 0, again);
    }
    EXPECT_EQ(reader.holes(), (wal::Holes{{1024, 2048}, {8704, 9216}}));
  });
}

TEST(TolerantReaderTest, DeadDeviceIsNotAskedForEveryBlock) {
  LogRig rig({.size_bytes = 4 * kMiB});
  for (uint64_t offset = 0; offset < 4 * kMiB; offset += 512) {
    rig.read_faults.unreadable.insert(offset);
  }
  rig.WithDevice([&](BlockDevice& device) {
    wal::TolerantReader reader(device);
    const AlignedBuffer buffer(4 * kMiB);
    reader.Read(0, {buffer.data(), buffer.size()});
    EXPECT_EQ(reader.holes(), (wal::Holes{{0, 4 * kMiB}}));
  });
  EXPECT_LT(rig.read_faults.failed_reads, 2000U);
}

}  // namespace
}  // namespace spinnaker
