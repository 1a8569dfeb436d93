#include <gtest/gtest.h>

#include <numeric>

#include "engine/log/replay.h"
#include "tests/engine/log/log_rig.h"

namespace spinnaker {
namespace {

using std::chrono::milliseconds;

std::string Joined(const std::vector<std::string>& records) {
  return std::accumulate(records.begin(), records.end(), std::string());
}

class LogTest : public testing::Test, public LogRig {
 protected:
  explicit LogTest(const RigShape& shape = {}) : LogRig(shape) {}
  void SetUp() override { ASSERT_TRUE(Open()); }

  void Reboot() {
    CutPower();
    const Status opened = Open();
    ASSERT_TRUE(opened) << opened.error().message;
  }

  // Fills the log with records of range A, and gives the last.
  Sequence FillUp() {
    Sequence last = 0;
    while (log->HasRoom()) {
      AwaitForce(Append(kRangeA, At(1, ++last), 4000));
    }
    return last;
  }

  void ChurnUntilPinned() {
    pins.clear();
    for (int round = 0; round < 100 && pins.empty(); ++round) {
      Churn(1);
    }
    ASSERT_FALSE(pins.empty());
  }
};

TEST_F(LogTest, RecoversEachRangeFromItsFlushedLsn) {
  AppendSingly(kRangeA, 1, 1, 5);
  AppendSingly(kRangeB, 2, 1, 3);
  AwaitForce(log->SaveHardState(kRangeA, kSoundHardState));
  flushed[kRangeA] = At(1, 2);
  flushed[RangeId{9}] = {};
  Reboot();
  EXPECT_EQ(recovered[kRangeA].records, RecordsOf(1, 3, 5));
  EXPECT_EQ(recovered[kRangeA].hard_state, kSoundHardState);
  EXPECT_EQ(recovered[kRangeB].records, RecordsOf(2, 1, 3));
  EXPECT_EQ(recovered.at(RangeId{9}).hard_state, HardState{});
}

TEST_F(LogTest, OneTurnIsOneWriteWithNoTimer) {
  const uint64_t writes = disk.writes();
  loop->Post([&] {
    Append(kRangeA, At(1, 1));
    loop->Defer([&] { Append(kRangeB, At(1, 1)); });
  });
  ASSERT_TRUE(world.RunUntil([&] { return forced > 0; }, milliseconds(2)));
  EXPECT_EQ(forced, 2U);
  EXPECT_EQ(log->usage().forces, 1U);
  EXPECT_LE(disk.writes() - writes, 2U);  // The other names the new segment in the anchor.
}

TEST_F(LogTest, WritesGatherWhileTheDeviceIsBusy) {
  disk.Stall(milliseconds(50));
  LogTicket last = 0;
  for (Sequence sequence = 1; sequence <= 40; ++sequence) {
    last = Append(kRangeA, At(1, sequence));
    world.RunFor(milliseconds(1));
  }
  EXPECT_EQ(forced, 0U);
  EXPECT_EQ(disk.in_flight(), 2U);
  AwaitForce(last);
  EXPECT_EQ(log->usage().forces, 3U);
}

TEST_F(LogTest, FullQueueMeansBackpressureAndBoundedWritesInFlight) {
  options.batch_bytes = 4 * kKiB;
  options.writes_in_flight = 3;
  Reboot();
  disk.Stall(milliseconds(50));
  for (Sequence sequence = 1; log->HasRoom(); ++sequence) {
    Append(kRangeA, At(1, sequence), 4000);
  }
  world.RunFor(milliseconds(10));
  EXPECT_EQ(disk.in_flight(), 3U);
}

TEST_F(LogTest, CommittedLsnCostsNoForceButIsWrittenWithinASecond) {
  AppendSingly(kRangeA, 1, 1, 2);
  log->NoteCommitted(kRangeA, 1);
  world.RunFor(milliseconds(50));
  EXPECT_EQ(log->usage().forces, 2U);
  AppendSingly(kRangeA, 1, 3, 3);
  Reboot();
  EXPECT_EQ(recovered[kRangeA].committed, 1U);
  log->NoteCommitted(kRangeA, 3);
  Idle();
  Reboot();
  EXPECT_EQ(recovered[kRangeA].committed, 3U);
}

TEST_F(LogTest, SkippedRecordsAreNeitherRecoveredNorRead) {
  for (Sequence sequence = 1; sequence <= 4; ++sequence) {
    Append(kRangeA, At(1, sequence));
  }
  log->Skip(kRangeA, At(1, 3), At(1, 4));
  AwaitForce(Append(kRangeA, At(2, 3)));
  auto expected = RecordsOf(1, 1, 2);
  expected.push_back(RecordOf(At(2, 3)));
  EXPECT_EQ(Read(kRangeA, 1, 4).value(), Joined(expected));
  Reboot();
  EXPECT_EQ(recovered[kRangeA].records, expected);
  EXPECT_EQ(Read(kRangeA, 1, 4).value(), Joined(expected));
}

TEST_F(LogTest, SkippedLsnCanBeAppendedAgain) {
  AppendSingly(kRangeA, 1, 1, 3);
  log->Skip(kRangeA, At(1, 2), At(1, 3));
  AppendSingly(kRangeA, 1, 2, 2);
  Reboot();
  EXPECT_EQ(recovered[kRangeA].records, RecordsOf(1, 1, 2));
}

TEST_F(LogTest, ResetDropsAllRecords) {
  AppendSingly(kRangeA, 1, 1, 30);
  flushed[kRangeA] = At(2, 20);
  log->Reset(kRangeA, At(2, 20));
  AppendSingly(kRangeA, 2, 21, 22);
  EXPECT_EQ(Read(kRangeA, 5, 6).error().code, Code::kNotFound);
  Reboot();
  EXPECT_EQ(recovered[kRangeA].records, RecordsOf(2, 21, 22));
}

TEST_F(LogTest, TablesFromAPeerSupersedeTheRecords) {
  AppendSingly(kRangeA, 1, 1, 5);
  AppendSingly(kRangeB, 1, 1, 2);
  AppendSingly(kRangeB, 3, 3, 5);
  flushed = {{kRangeA, At(2, 9)}, {kRangeB, At(2, 2)}};
  Reboot();
  EXPECT_TRUE(recovered[kRangeA].records.empty());
  EXPECT_TRUE(recovered[kRangeB].records.empty());
  AppendSingly(kRangeA, 2, 10, 10);
  AppendSingly(kRangeB, 2, 3, 3);
  Reboot();
  EXPECT_EQ(recovered[kRangeA].records, RecordsOf(2, 10, 10));
  EXPECT_EQ(recovered[kRangeB].records, RecordsOf(2, 3, 3));
}

TEST_F(LogTest, TablesOlderThanTheLogAreAGap) {
  Churn(1 * kMiB);
  AppendSingly(kRangeA, 1, 1, 1);
  flushed[kRangeB] = At(1, 1);
  Reboot();
  EXPECT_TRUE(recovered[kRangeB].gap);
  EXPECT_TRUE(recovered[kRangeB].records.empty());
  EXPECT_FALSE(recovered[kRangeA].gap);
}

TEST(Replay, KeepsNextToNothingOfARangeThatCannotBeWhole) {
  wal::Replay replay({.block_bytes = 512, .segment_bytes = 16 * kKiB, .segment_count = 8},
                     {{kRangeA, Lsn{}}});
  replay.OnSegment(1, 0);
  const wal::Position batch = 16 * kKiB;
  replay.OnEntry(
      {.kind = wal::EntryKind::kRestate, .range = kRangeA, .last = At(1, 5), .released = 5},
      {batch}, batch);
  for (Sequence sequence = 6; sequence < 100; ++sequence) {
    const std::string record = EncodeRecord(At(1, sequence), RecordKind::kCheck);
    replay.OnEntry({.range = kRangeA, .lsn = At(1, sequence), .bytes = record}, {batch}, batch);
  }
  EXPECT_EQ(replay.Evaluate(kRangeA), wal::Replay::Coverage::kIncomplete);
  EXPECT_EQ(replay.TakeRecords(kRangeA).size(), 1U);
}

TEST_F(LogTest, RangeIsKnownOnceItHasHardState) {
  AppendSingly(kRangeA, 1, 1, 1);
  AwaitForce(log->SaveHardState(kRangeA, {}));
  Churn(1);
  Flush(kRangeA, At(1, 1));
  Churn(1 * kMiB);
  Reboot();
  EXPECT_TRUE(recovered[kRangeA].known);
  EXPECT_FALSE(recovered[kRangeB].known);
}

TEST_F(LogTest, ForgottenRangePinsNothingAndLeavesNothing) {
  for (const bool left_out : {false, true}) {
    log->AddRange(kRangeA, {}, kSoundHardState);
    AppendSingly(kRangeA, 1, 1, 3);
    if (left_out) {
      flushed.erase(kRangeA);
      Reboot();
    } else {
      log->NoteCommitted(kRangeA, 2);
      log->ForgetRange(kRangeA);
      log->NoteCommitted(kRangeA, 3);
    }
    Churn(1 * kMiB);
    EXPECT_TRUE(pins.empty());
    flushed[kRangeA] = {};
    Reboot();
    EXPECT_FALSE(recovered[kRangeA].known);
    EXPECT_FALSE(recovered[kRangeA].gap);
    EXPECT_EQ(recovered[kRangeA].committed, 0U);
  }
}

TEST_F(LogTest, AddRangeWipesAnEarlierReplica) {
  log->SaveHardState(kRangeA, {Epoch{9}, true});
  AppendSingly(kRangeA, 1, 1, 8);
  log->NoteCommitted(kRangeA, 8);
  flushed[kRangeA] = At(1, 5);
  log->AddRange(kRangeA, At(1, 5), kSoundHardState);
  AppendSingly(kRangeA, 2, 6, 6);
  Reboot();
  EXPECT_EQ(recovered[kRangeA].hard_state, kSoundHardState);
  EXPECT_EQ(recovered[kRangeA].committed, 0U);
  EXPECT_EQ(recovered[kRangeA].records, RecordsOf(2, 6, 6));
}

TEST_F(LogTest, ReleasedRecordsStayReadableUntilTheirSpaceIsNeeded) {
  AppendSingly(kRangeA, 1, 1, 20);
  Flush(kRangeA, At(1, 20));
  Churn(300 * kKiB);
  EXPECT_EQ(Read(kRangeA, 3, 7).value(), Joined(RecordsOf(1, 3, 7)));
  EXPECT_EQ(Read(kRangeA, 3, 20, 1).value(), RecordOf(At(1, 3)));
  EXPECT_EQ(Read(kRangeA, 3, 20, 250).value(), Joined(RecordsOf(1, 3, 5)));
  Churn(300 * kKiB);
  EXPECT_EQ(Read(kRangeA, 3, 7).error().code, Code::kNotFound);
}

TEST_F(LogTest, FullLogMeansBackpressureUntilRelease) {
  const Sequence last = FillUp();
  AwaitForce(Append(kRangeA, At(1, last + 1), log->usage().max_record_bytes));
  AwaitForce(log->SaveHardState(kRangeA, kSoundHardState));
  pins.clear();
  Idle();
  EXPECT_GT(pins.size(), 1U) << "the request is repeated";
  EXPECT_EQ(rooms, 0);
  Flush(kRangeA, At(1, pins.back().second));
  Idle();
  EXPECT_EQ(rooms, 1);
  EXPECT_TRUE(log->HasRoom());
}

TEST_F(LogTest, WhatDoesNotFitWaitsInMemory) {
  LogTicket ticket = 0;
  for (Sequence sequence = 1; sequence <= 150; ++sequence) {
    ticket = Append(kRangeA, At(1, sequence), 4000);
  }
  log->SaveHardState(kRangeA, kSoundHardState);
  Idle();
  ASSERT_LT(forced, ticket);
  Flush(kRangeA, At(1, 100));
  AwaitForce(ticket + 1);
  Reboot();
  EXPECT_EQ(recovered[kRangeA].records, RecordsOf(1, 101, 150, 4000));
}

TEST_F(LogTest, RestatedValuesNeverRunAheadOfTheRecords) {
  options.writes_in_flight = 1;
  Reboot();
  for (Sequence sequence = 1; sequence <= 150; ++sequence) {
    Append(kRangeA, At(1, sequence), 4000);
  }
  log->NoteCommitted(kRangeA, 150);
  log->SaveHardState(kRangeA, kSoundHardState);
  Idle();
  Flush(kRangeA, At(1, 10));
  Idle();
  Reboot();
  EXPECT_LT(recovered[kRangeA].records.size(), 140U);
  EXPECT_EQ(recovered[kRangeA].committed, 0U);
  EXPECT_EQ(recovered[kRangeA].hard_state, HardState{});
}

TEST_F(LogTest, IdleRangeIsAskedForItsSpaceWellBeforeWritersStall) {
  AppendSingly(kRangeA, 1, 1, 2);
  ChurnUntilPinned();
  EXPECT_EQ(pins.front(), std::pair(kRangeA, Sequence{2}));
  Churn(32 * kKiB);
  EXPECT_TRUE(log->HasRoom());
}

TEST_F(LogTest, MovedRecordsOutliveTheirSegment) {
  AppendSingly(kRangeA, 1, 1, 2);
  Churn(100 * kKiB);
  AppendSingly(kRangeA, 1, 3, 4);
  for (int move = 0; move < 6; ++move) {
    ChurnUntilPinned();
    AppendSingly(kRangeA, 1, 1, 4);
  }
  EXPECT_EQ(Read(kRangeA, 1, 4).value(), Joined(RecordsOf(1, 1, 4)));
  Reboot();
  EXPECT_EQ(recovered[kRangeA].records, RecordsOf(1, 1, 4));
}

TEST(StuckRangeTest, LargestRecordComesToRestAfterItHasMoved) {
  for (uint64_t churn = 0; churn < 40; ++churn) {
    LogRig rig({churn, 256 * kKiB, 16 * kKiB, 4096});
    ASSERT_TRUE(rig.Open());
    const size_t bytes = rig.log->usage().max_record_bytes;
    rig.Churn(churn * 8000);
    rig.AppendSingly(kRangeA, 1, 1, 1, bytes);
    while (rig.log->HasRoom()) {
      rig.Churn(1);
    }
    for (int round = 0; round < 3 && !rig.pins.empty(); ++round) {
      rig.pins.clear();
      rig.Append(kRangeA, At(1, 1), bytes);
      rig.Idle();
    }
    ASSERT_TRUE(rig.pins.empty() && rig.log->HasRoom()) << churn;
  }
}

TEST_F(LogTest, SegmentIsKeptUntilTheMoveOutOfItIsForced) {
  AppendSingly(kRangeA, 1, 1, 1);
  ChurnUntilPinned();
  Idle();
  const uint64_t pinned = log->usage().pinned_bytes;
  disk.Stall(milliseconds(50));
  const LogTicket moved = Append(kRangeA, At(1, 1));
  world.RunFor(milliseconds(20));
  EXPECT_GE(log->usage().pinned_bytes, pinned);
  AwaitForce(moved);
  EXPECT_LT(log->usage().pinned_bytes, pinned);
}

TEST_F(LogTest, HalfAMoveIsRecoveredAndNotRepeated) {
  AppendSingly(kRangeA, 1, 1, 4, 4000);
  ChurnUntilPinned();
  AppendSingly(kRangeA, 1, 1, 2, 4000);
  Reboot();
  EXPECT_EQ(recovered[kRangeA].records, RecordsOf(1, 1, 4, 4000));
  ASSERT_TRUE(world.RunUntil([&] { return !pins.empty(); }));
  AppendSingly(kRangeA, 1, 1, 2, 4000);
  EXPECT_EQ(log->usage().written_bytes, 0U);
}

TEST_F(LogTest, CrashLoopDoesNotEatTheLog) {
  options.batch_bytes = 4 * kKiB;
  options.writes_in_flight = 1;
  AppendSingly(kRangeA, 1, 1, 1);
  Reboot();
  const uint64_t pinned = log->usage().pinned_bytes;
  for (int crash = 0; crash < 50; ++crash) {
    Append(kRangeA, At(1, 2), 80 * kKiB);
    ASSERT_TRUE(world.RunUntil([&] { return log->usage().written_bytes > 48 * kKiB; }));
    Reboot();
    ASSERT_EQ(log->usage().pinned_bytes, pinned);
  }
  EXPECT_EQ(recovered[kRangeA].records, RecordsOf(1, 1, 1));
}

TEST_F(LogTest, FailedWriteOrFlushStopsAllForcing) {
  for (const auto& [method, successes] :
       {std::pair(ForceMethod::kDsyncWrite, 0), std::pair(ForceMethod::kWriteAndFlush, 1)}) {
    options.force = method;
    Reboot();
    disk.FailAfter(successes);
    log->SaveHardState(kRangeA, kSoundHardState);
    Idle();
    ASSERT_TRUE(failure);
    log->SaveHardState(kRangeB, kSoundHardState);
    Idle();
    EXPECT_EQ(forced, 0U);
  }
}

TEST_F(LogTest, RecoveryMakesDurableWhatWasOnlyCached) {
  options.force = ForceMethod::kWriteAndFlush;
  for (Sequence sequence = 1; sequence <= 10; ++sequence) {
    Reboot();
    const uint64_t flushes = disk.flushes();
    Append(kRangeA, At(1, sequence));
    ASSERT_TRUE(world.RunUntil([&] { return disk.flushes() > flushes; }));
    ASSERT_TRUE(Open());
    ASSERT_EQ(recovered[kRangeA].records.size(), sequence);
  }
}

TEST_F(LogTest, RecordThatCanNeverFitStopsTheNode) {
  Append(kRangeA, At(1, 1), 600 * kKiB);
  Idle();
  ASSERT_TRUE(failure);
  EXPECT_NE(failure->message.find("too small for a record of 600KiB"), std::string::npos);
}

TEST_F(LogTest, MoreRangesThanASegmentCanRestateStopTheNode) {
  for (uint32_t range = 1; range <= 8000; ++range) {
    log->SaveHardState(RangeId{range}, kSoundHardState);
  }
  Idle();
  ASSERT_TRUE(failure);
  EXPECT_NE(failure->message.find("use a larger log"), std::string::npos);
}

TEST_F(LogTest, SettingsOutOfRangeAreRefused) {
  options.writes_in_flight = 0;
  EXPECT_EQ(Open().error().code, Code::kInvalid);
  options = {.batch_bytes = 100};
  EXPECT_EQ(Open().error().code, Code::kInvalid);
}

TEST(LargeLogTest, HardStateOfAThousandRangesSurvivesRecycling) {
  LogRig rig({.size_bytes = 2 * kMiB, .segment_bytes = 128 * kKiB, .block_bytes = 4096});
  rig.options.batch_bytes = 4 * kKiB;
  ASSERT_TRUE(rig.Open());
  for (uint32_t id = 10; id < 1010; ++id) {
    rig.flushed[RangeId{id}] = At(1, 1);
    rig.Append(RangeId{id}, At(1, 1));
    rig.log->NoteCommitted(RangeId{id}, 1);
    rig.log->SaveHardState(RangeId{id}, {Epoch{id}, true});
  }
  rig.Idle();
  ASSERT_TRUE(rig.Open());
  rig.Churn(3 * kMiB);
  ASSERT_TRUE(rig.Open());
  EXPECT_GT(rig.Scan().anchor.tail, 10U);
  for (uint32_t id = 10; id < 1010; ++id) {
    ASSERT_EQ(rig.recovered[RangeId{id}].hard_state, (HardState{Epoch{id}, true}));
    ASSERT_EQ(rig.recovered[RangeId{id}].committed, 1U);
  }
}

TEST(LargeLogTest, LargestRecordSpansBatchesAndSegments) {
  LogRig rig({.size_bytes = 80 * kMiB, .segment_bytes = 0, .block_bytes = 4096});
  ASSERT_TRUE(rig.Open());
  ASSERT_EQ(rig.log->usage().max_record_bytes, kMaxRecordBytes);
  rig.AppendSingly(kRangeA, 1, 1, 1, kMaxRecordBytes);
  ASSERT_TRUE(rig.Open());
  EXPECT_TRUE(rig.recovered[kRangeA].records == RecordsOf(1, 1, 1, kMaxRecordBytes));
  EXPECT_TRUE(rig.Read(kRangeA, 1, 1).value() == rig.recovered[kRangeA].records.at(0));
}

TEST(LargeLogTest, OnlyABoundedPartOfALargeDeviceIsUsedOrScanned) {
  LogRig rig({.size_bytes = 4 * kMiB});
  rig.options.max_pinned_bytes = 256 * kKiB;
  rig.options.retained_bytes = 128 * kKiB;
  ASSERT_TRUE(rig.Open());
  EXPECT_EQ(rig.log->usage().capacity_bytes, 256 * kKiB);
  rig.Churn(2 * kMiB);
  rig.Idle();
  const wal::Scan scan = rig.Scan();
  EXPECT_EQ(scan.segments.size(), 5U);
  EXPECT_LE(scan.anchor.slot_limit, 14U);
  EXPECT_LT(rig.Image().find_last_not_of('\0'), 512 * kKiB);
}

}  // namespace
}  // namespace spinnaker
