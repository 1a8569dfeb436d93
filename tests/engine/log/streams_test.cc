#include "engine/log/streams.h"

#include <gtest/gtest.h>

#include "tests/engine/log/log_rig.h"
#include "tests/sim/world/sim_file_system.h"

namespace spinnaker {
namespace {

// Ranges 1 to 4 each hold records 1 to 6, of which 2 are flushed and 4 committed.
class StreamsTest : public testing::Test, public LogRig {
 protected:
  static constexpr size_t kBytes = 3000;

  StreamsTest() : LogRig({.size_bytes = 1 * kMiB}), files_(world) {}

  void SetUp() override {
    ASSERT_TRUE(files_.MakeDirectory("/data"));
    ASSERT_TRUE(Open());
    for (uint32_t id = 1; id <= 4; ++id) {
      log->AddRange(RangeId{id}, {}, {Epoch{id}, true});
      AppendSingly(RangeId{id}, id, 1, last_, kBytes);
      log->NoteCommitted(RangeId{id}, 4);
      all_flushed_[RangeId{id}] = At(id, 2);
    }
    AwaitForce(log->Force());
  }

  Status Arrange(size_t streams) {
    Status arranged;
    WithDevice([&](BlockDevice& raw) {
      arranged = ArrangeStreams(
          files_, "/data", raw, options, streams, [&](RangeId id) { return Raw(id) % streams; },
          [&] { return Result<std::map<RangeId, Lsn>>(all_flushed_); });
    });
    streams_ = arranged ? streams : streams_;
    return arranged;
  }

  Status OpenStreamOf(RangeId range) {
    options.stream = Raw(range) % streams_;
    flushed = all_flushed_;
    std::erase_if(flushed,
                  [&](const auto& f) { return Raw(f.first) % streams_ != options.stream; });
    return Open();
  }

  // Also writes to each stream.
  void ExpectAllRanges() {
    for (const auto& [id, lsn] : all_flushed_) {
      ASSERT_TRUE(OpenStreamOf(id));
      EXPECT_EQ(recovered[id].hard_state, (HardState{lsn.epoch, true}));
      EXPECT_EQ(recovered[id].committed, 4U);
      ASSERT_TRUE(recovered[id].records == RecordsOf(Raw(id), 3, last_, kBytes));
      AppendSingly(id, Raw(id), last_ + 1, last_ + 1, kBytes);
    }
    ++last_;
  }

  void CutAllPower() {
    CutPower();
    files_.PowerCut();
  }

  void InterruptArrangement() {
    disk.fuse().Arm(14);
    ASSERT_FALSE(Arrange(2));
    disk.fuse().Replace();
    ASSERT_EQ(Open().error().code, Code::kInvalid);
  }

  sim::SimFileSystem files_;
  std::map<RangeId, Lsn> all_flushed_;
  size_t streams_ = 1;
  Sequence last_ = 6;
};

TEST_F(StreamsTest, RangesFollowEachChangeInTheNumberOfStreams) {
  for (const size_t streams : {2, 3, 1, 3}) {
    ASSERT_TRUE(Arrange(streams));
    EXPECT_TRUE(files_.List("/data")->empty());
    ExpectAllRanges();
  }
}

TEST_F(StreamsTest, SameNumberWritesNothing) {
  ASSERT_TRUE(Arrange(2));
  const uint64_t writes = disk.writes();
  ASSERT_TRUE(Arrange(2));
  EXPECT_EQ(disk.writes(), writes);
}

TEST_F(StreamsTest, RecyclingOneStreamLeavesTheOthersAlone) {
  ASSERT_TRUE(Arrange(3));
  ASSERT_TRUE(OpenStreamOf(RangeId{2}));
  log->AddRange(kRangeB, flushed[kRangeB] = {}, kSoundHardState);
  Churn(1 * kMiB);
  all_flushed_.erase(kRangeB);
  ExpectAllRanges();
}

TEST_F(StreamsTest, CrashAtAnyStepLosesNothing) {
  for (sim::Fuse* fuse : {&disk.fuse(), &files_.fuse()}) {
    for (uint64_t steps = 0, done = 0; done == 0; ++steps) {
      fuse->Arm(steps);
      done = Arrange(streams_ % 3 + 1) ? 1 : 0;
      if (world.random().Chance(0.7)) {
        CutAllPower();
      }
      fuse->Replace();
      ASSERT_TRUE(Arrange(world.random().Between(1, 3))) << steps;
      CutAllPower();
      ASSERT_NO_FATAL_FAILURE(ExpectAllRanges()) << steps;
      for (const auto& [id, lsn] : all_flushed_) {
        ASSERT_TRUE(OpenStreamOf(id));
        AwaitForce(log->Skip(id, At(Raw(id), last_), At(Raw(id), last_)));
      }
      --last_;
    }
  }
}

TEST_F(StreamsTest, TooManyStreamsOrRecordsAreRefusedWithNothingLost) {
  EXPECT_NE(Arrange(4).error().message.find("room for 1 to 3 shards"), std::string::npos);
  ASSERT_TRUE(OpenStreamOf(kRangeA));
  AppendSingly(kRangeA, 1, 7, 60, kBytes);
  EXPECT_NE(Arrange(3).error().message.find("range flush"), std::string::npos);
  ASSERT_TRUE(OpenStreamOf(kRangeA));
  EXPECT_EQ(recovered[kRangeA].records.size(), 58U);
}

TEST_F(StreamsTest, DamageIsRefusedOrCostsSoundness) {
  disk.FlipBit(OffsetOf(RangeId{3}, 5) + 100);
  EXPECT_EQ(Arrange(2).error().code, Code::kCorrupt);
  options.survive_damage = true;
  ASSERT_TRUE(Arrange(2));
  for (const auto& [id, lsn] : all_flushed_) {
    ASSERT_TRUE(OpenStreamOf(id));
    EXPECT_TRUE(recovered[id].known && !recovered[id].hard_state.sound);
  }
}

TEST_F(StreamsTest, DamagedOrMissingCarryFileIsCorruption) {
  InterruptArrangement();
  files_.FlipBit("/data/log-carry", 100);
  EXPECT_EQ(Arrange(2).error().code, Code::kCorrupt);
  ASSERT_TRUE(files_.Remove("/data/log-carry"));
  EXPECT_EQ(Arrange(1).error().code, Code::kCorrupt);
  options.survive_damage = true;
  ASSERT_TRUE(Arrange(1));
  ASSERT_TRUE(OpenStreamOf(kRangeA));
  EXPECT_TRUE(recovered[kRangeA].known && !recovered[kRangeA].hard_state.sound);
}

TEST_F(StreamsTest, TablesOlderThanTheLogAreRefusedWithNothingLost) {
  AwaitForce(log->Reset(kRangeA, At(1, 50)));
  AppendSingly(kRangeA, 1, 51, 53);
  ASSERT_FALSE(Arrange(2));
  all_flushed_[kRangeA] = At(1, 50);
  ASSERT_TRUE(Arrange(2));
  ASSERT_TRUE(OpenStreamOf(kRangeA));
  EXPECT_TRUE(recovered[kRangeA].records == RecordsOf(1, 51, 53));
}

TEST_F(StreamsTest, GapAndUnknownRangesStaySo) {
  options.survive_damage = true;
  AwaitForce(log->Reset(kRangeA, At(1, 50)));
  all_flushed_[RangeId{5}] = {};
  ASSERT_TRUE(Arrange(2));
  ASSERT_TRUE(OpenStreamOf(kRangeA));
  EXPECT_TRUE(recovered[kRangeA].gap);
  EXPECT_FALSE(recovered[RangeId{5}].known);
}

}  // namespace
}  // namespace spinnaker
