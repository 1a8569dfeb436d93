#include <gtest/gtest.h>

#include "engine/base/coding.h"
#include "engine/log/batch.h"
#include "engine/log/budget.h"
#include "engine/log/run_index.h"
#include "tests/engine/log/hostile_log.h"
#include "tests/engine/log/log_rig.h"

namespace spinnaker::wal {
namespace {

Superblock SuperblockOf(Uuid id) { return {1, {id}, PlanGeometry(kMiB, 0, 512).value()}; }

TEST(BatchTest, ChecksumsCoverEveryBitTheLogIdAndThePlace) {
  const BatchCodec codec(SuperblockOf({1, 2}));
  const uint64_t offset = codec.geometry().SlotOffset(2);
  std::string bytes(512, 'x');
  codec.Seal({.payload_bytes = 5, .position = codec.geometry().StartOf(9)}, offset, bytes.data());
  EXPECT_EQ(codec.Parse(bytes, offset).value().payload, "xxxxx");
  EXPECT_FALSE(codec.Parse(bytes, codec.geometry().SlotOffset(3)));
  EXPECT_FALSE(BatchCodec(SuperblockOf({1, 3})).Parse(bytes, offset));
  for (size_t bit = 0; bit < bytes.size() * 8; ++bit) {
    std::string flipped = bytes;
    flipped[bit / 8] = static_cast<char>(flipped[bit / 8] ^ (1 << (bit % 8)));
    ASSERT_FALSE(codec.Parse(flipped, offset)) << bit;
    ASSERT_FALSE(codec.Parse(bytes.substr(0, bit / 8), offset)) << bit;
  }
}

TEST(EntryTest, LargestFieldsFitAndComeBack) {
  const Lsn top = At(UINT64_MAX, UINT64_MAX);
  const HardState hard_state{Epoch{UINT64_MAX}, true, true};
  std::string bytes;
  EncodeEntryFields({EntryKind::kRestate,
                     RangeId{UINT32_MAX},
                     {},
                     top,
                     hard_state,
                     true,
                     UINT64_MAX,
                     UINT64_MAX - 1},
                    bytes);
  EXPECT_LE(bytes.size(), kMaxEntryFieldBytes);
  std::string_view rest = bytes;
  const Entry entry = TakeEntry(rest).value();
  EXPECT_EQ(entry.last, top);
  EXPECT_EQ(entry.hard_state, hard_state);
  EXPECT_EQ(entry.released, UINT64_MAX - 1);
  for (size_t size = 0; size < bytes.size(); ++size) {
    rest = std::string_view(bytes).substr(0, size);
    EXPECT_FALSE(TakeEntry(rest));
  }
}

// Well-formed entries in no sensible order, with a byte changed now and then.
std::string SenselessPayload(sim::Random& random) {
  std::string payload;
  for (uint64_t left = random.Below(6); left > 0; --left) {
    Entry entry{static_cast<EntryKind>(random.OneOf({0, 0, 0, 1, 1, 2, 3, 4, 5, 6, 7}))};
    entry.range = RangeId{random.OneOf<uint32_t>({1, 2})};
    entry.lsn = At(1, random.Between(1, 5));
    entry.last = At(1, random.Below(5));
    entry.released = random.Below(5);
    const std::string record = RecordOf(entry.lsn, 40);
    entry.record_bytes = 40;
    entry.offset = random.OneOf<uint32_t>({0, 20});
    if (entry.kind <= EntryKind::kFragment) {
      entry.bytes = entry.kind == EntryKind::kRecord
                        ? record
                        : std::string_view(record).substr(entry.offset, 20);
    }
    EncodeEntryFields(entry, payload);
    payload += entry.bytes;
  }
  if (!payload.empty() && random.Chance(0.05)) {
    random.Pick(payload) = static_cast<char>(random.Next());
  }
  return payload;
}

TEST(HostileLogTest, SenselessBatchesBreakNoInvariant) {
  sim::Random random(1);
  std::map<bool, int> opened;
  for (int round = 0; round < 1000; ++round) {
    std::string input;
    for (uint64_t left = random.Below(10); left > 0; --left) {
      const auto flags = random.OneOf<uint8_t>({0, 0, 0, 1, 2, 4, 5});
      Encoder(input).Fixed(flags).Bytes(SenselessPayload(random));
    }
    ++opened[RecoverHostileLog(input)];
  }
  EXPECT_GT(opened[true], 0);
  EXPECT_GT(opened[false], 0);
}

TEST(RunIndexTest, MemoryGoesByRunsAndNotByRecords) {
  RunIndex index;
  for (Sequence sequence = 1; sequence <= 100'000; ++sequence) {
    index.Add({sequence, sequence, Epoch{1}, 1, {sequence * 512}, sequence * 512, 100});
  }
  EXPECT_LT(index.After(0).size(), 100U);
}

TEST(RunIndexTest, AgreesWithAMapOfEveryRecord) {
  sim::Random random(2);
  RunIndex index;
  std::map<Sequence, Generation> model;
  for (Position step = 0; step < 3000; ++step) {
    const Sequence sequence = random.Between(1, 30);
    const Generation generation = step / 20 + 5;
    if (random.Chance(0.02)) {
      index.DropFrom(sequence);
      model.erase(model.lower_bound(sequence), model.end());
    } else if (random.Chance(0.02)) {
      index.DropBefore(generation - 2);
      std::erase_if(model, [&](const auto& record) { return record.second < generation - 2; });
    } else {
      index.Add({sequence, sequence, Epoch{1}, generation, {step}, step, 100});
      model[sequence] = generation;
    }
    for (Sequence probe = 1; probe <= 30; ++probe) {
      const wal::Run* run = index.Find(probe);
      ASSERT_EQ(run == nullptr ? 0 : run->generation, model.contains(probe) ? model[probe] : 0);
    }
  }
}

TEST(GeometryTest, DefaultLogTakesTheLargestRecordAndTheSmallestSeveralMiB) {
  const auto limit = [](uint64_t size) {
    return Budget(PlanGeometry(size, 0, 4096).value(), {}).max_record_bytes;
  };
  EXPECT_EQ(limit(1024 * kGiB), kMaxRecordBytes);
  EXPECT_EQ(limit(256 * kMiB), kMaxRecordBytes);
  EXPECT_GT(limit(16 * kMiB), 3 * kMiB);
}

TEST(GeometryTest, ImpossibleSizesAreRefused) {
  EXPECT_FALSE(PlanGeometry(64 * kKiB, 0, 512));
  EXPECT_FALSE(PlanGeometry(16 * kMiB, 8 * kMiB, 512));
  EXPECT_FALSE(PlanGeometry(16 * kMiB, 100'000, 512));
  EXPECT_FALSE(PlanGeometry(1024 * kGiB, 4 * kGiB, 512));
}

}  // namespace
}  // namespace spinnaker::wal
