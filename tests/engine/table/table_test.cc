#include <gtest/gtest.h>

#include <map>

#include "engine/base/checksum.h"
#include "engine/table/block_walker.h"
#include "engine/table/bloom_filter.h"
#include "engine/table/memtable.h"
#include "tests/engine/table/table_checks.h"
#include "tests/sim/world/random.h"

namespace spinnaker {
namespace {

struct OwnedEntry {
  std::string value;
  Lsn lsn;
  bool tombstone = false;

  [[nodiscard]] Entry With(std::string_view key) const { return {key, value, lsn, tombstone}; }
};
using EntryMap = std::map<std::string, OwnedEntry>;

// Few letters, zeros among them, and prefixes of many lengths: keys whose heads are often equal.
std::string AwkwardKey(sim::Random& random) {
  std::string key(random.OneOf({0, 7, 8, 60}), 'p');
  for (uint64_t left = random.Below(12); left > 0; --left) {
    key.push_back(random.OneOf({'\0', '\0', 'a', '\xFF'}));
  }
  const std::string row = RowKey(random.OneOf({"t", "u"}), key);
  return CellKey(row, std::string(random.Below(3), '\0'));
}

OwnedEntry RandomEntry(sim::Random& random, Sequence sequence) {
  const bool tombstone = random.Chance(0.1);
  const size_t size = tombstone ? 0 : random.Skewed(0, 600);
  return {std::string(size, static_cast<char>(sequence)),
          {Epoch{1 + sequence / 9}, sequence},
          tombstone};
}

void ExpectCursorAt(const Cursor& cursor, const EntryMap& model, EntryMap::const_iterator at) {
  ASSERT_EQ(cursor.valid(), at != model.end());
  if (cursor.valid()) {
    const Entry& entry = cursor.entry();
    ASSERT_TRUE(entry.key == at->first && entry.value == at->second.value &&
                entry.lsn == at->second.lsn && entry.tombstone == at->second.tombstone);
  }
}

void ExpectCursorMatches(Cursor& cursor, const EntryMap& model, sim::Random& random) {
  ASSERT_TRUE(cursor.Seek({}));
  for (auto at = model.begin(); at != model.end(); ++at) {
    ASSERT_NO_FATAL_FAILURE(ExpectCursorAt(cursor, model, at));
    ASSERT_TRUE(cursor.Next());
  }
  EXPECT_FALSE(cursor.valid());
  for (int i = 0; i < 200; ++i) {
    std::string key = AwkwardKey(random);
    key.resize(key.size() - random.Below(5));
    ASSERT_TRUE(cursor.Seek(key));
    ExpectCursorAt(cursor, model, model.lower_bound(key));
  }
}

std::string TableBytesOf(const EntryMap& entries, size_t block_bytes) {
  std::string bytes;
  TableBuilder builder(std::make_unique<StringWriter>(bytes), kTestTableId, block_bytes);
  for (const auto& [key, entry] : entries) {
    EXPECT_TRUE(builder.Add(entry.With(key)));
  }
  EXPECT_TRUE(builder.Finish());
  return bytes;
}

TableAudit AuditBytes(const std::string& bytes) {
  return AuditTable(StringMap(bytes), "t.sst", [](const Entry&, uint64_t) { return true; }).value();
}

TEST(Memtable, HoldsWhatAMapHolds) {
  sim::Random random(1);
  for (const Sequence puts : {0, 1, 33, 20'000}) {
    Memtable memtable;
    EntryMap model;
    for (Sequence sequence = 1; sequence <= puts; ++sequence) {
      const std::string key = AwkwardKey(random);
      // Spells of reading make batches of every size, and full ones in between.
      if (sequence % 1000 < 300 && sequence % (1 + sequence / 1000) == 0) {
        memtable.Settle();
        const auto before = model.find(key);
        ASSERT_EQ(memtable.Find(key).value_or(Entry()).lsn,
                  before == model.end() ? Lsn() : before->second.lsn);
      }
      memtable.Put((model[key] = RandomEntry(random, sequence)).With(key));
    }
    memtable.Settle();
    ExpectCursorMatches(*memtable.NewCursor(), model, random);
  }
}

TEST(Memtable, LastPutOfAKeyWinsWhenItsBatchSplitsTheLeaf) {
  Memtable memtable;
  Sequence sequence = 0;
  const auto key_of = [](Sequence number) { return std::to_string(100'000 + number); };
  for (Sequence number = 0; number < 2000; ++number) {
    for (const char* value : {"first", "second", "last"}) {
      memtable.Put({key_of(number), value, {Epoch{1}, ++sequence}});
    }
  }
  const size_t bytes = memtable.held_bytes();
  memtable.Settle();
  EXPECT_EQ(memtable.held_bytes(), bytes);
  for (Sequence number = 0; number < 2000; ++number) {
    ASSERT_EQ(memtable.Find(key_of(number)).value_or(Entry()).value, "last") << number;
  }
}

TEST(BloomFilter, NeverMissesAndSeldomErrs) {
  std::vector<uint64_t> hashes(10'000);
  for (size_t i = 0; i < hashes.size(); ++i) {
    hashes[i] = Checksum(std::to_string(i));
  }
  const std::string filter = BuildBloomFilter(hashes);
  int errors = 0;
  for (size_t i = 0; i < hashes.size(); ++i) {
    ASSERT_TRUE(BloomMayContain(filter, hashes[i]));
    errors += BloomMayContain(filter, Checksum("absent" + std::to_string(i))) ? 1 : 0;
  }
  EXPECT_LT(errors, 150);
}

TEST(Sstable, HoldsWhatAMapHolds) {
  sim::Random random(2);
  for (const auto& [puts, block_bytes] :
       {std::pair(1U, 4096), {3000U, 1}, {8000U, 256}, {8000U, 4096}}) {
    EntryMap model;
    for (Sequence sequence = 1; sequence <= puts; ++sequence) {
      const std::string key = AwkwardKey(random);
      model[key] = RandomEntry(random, sequence);
    }
    const std::string bytes = TableBytesOf(model, block_bytes);
    EXPECT_TRUE(ReadTableInEveryWay(bytes));
    const TableSlice slice = OpenTableBytes(bytes).value();
    EXPECT_EQ(slice.totals().max_lsn.sequence, puts);
    RunCursor cursor({&slice, 1}, std::make_unique<SequentialSource>());
    ExpectCursorMatches(cursor, model, random);
  }
}

TEST(Sstable, CompressesOnlyWhereItPays) {
  sim::Random random(3);
  for (const bool noisy : {false, true}) {
    EntryMap entries;
    for (Sequence i = 1000; i < 2000; ++i) {
      std::string value(200, 'v');
      for (char& byte : value) {
        byte = noisy ? static_cast<char>(random.Next()) : byte;
      }
      entries[CellKey(RowKey(std::string(100, 't'), std::to_string(i)), "c")] = {value,
                                                                                 {Epoch{1}, i}};
    }
    const TableInfo info = AuditBytes(TableBytesOf(entries, 4096)).info.value();
    EXPECT_EQ(info.compressed_blocks, noisy ? 0 : info.data_blocks);
    EXPECT_LT(info.FileBytes(), noisy ? 230'000U : 30'000U) << "keys share their prefixes too";
  }
}

TEST(Sstable, FilterKnowsTheColumnsOfAWideRow) {
  const std::string row = RowKey("t", "wide");
  EntryMap entries;
  for (Sequence i = 1000; i < 3000; i += 2) {
    entries[CellKey(row, std::to_string(i))] = {"v", {Epoch{1}, i}};
  }
  const TableSlice slice = OpenTableBytes(TableBytesOf(entries, 4096)).value();
  SequentialSource source;
  int blocks = 0;
  for (Sequence i = 1001; i < 3000; i += 2) {
    const std::string key = CellKey(row, std::to_string(i));
    FilterProbe probe(row, key);
    blocks += FindBlock(*slice.table, key, probe, source).value() ? 1 : 0;
  }
  EXPECT_LT(blocks, 30);
}

TEST(SstableDamage, EveryFlippedBitIsFoundAndCostsOneBlockAtMost) {
  const std::string sound = SmallTableBytes();
  const TableAudit whole = AuditBytes(sound);
  ASSERT_TRUE(whole.faults.empty() && whole.info->compressed_blocks > 0);
  for (size_t i = 0; i < sound.size(); ++i) {
    std::string bytes = sound;
    bytes[i] = static_cast<char>(bytes[i] ^ (1 << i % 8));
    const TableAudit audit = AuditBytes(bytes);
    ASSERT_EQ(audit.faults.size(), 1U) << i;
    EXPECT_TRUE(audit.faults[0].offset <= i && i < audit.faults[0].offset + audit.faults[0].size)
        << i;
    EXPECT_GE(audit.totals.entries + 3, whole.totals.entries) << i;
    const Table table("t.sst", *whole.info, std::make_unique<StringMap>(bytes));
    EXPECT_TRUE(!VerifyChecksums(table) && table.damaged()) << i;
  }
}

TEST(SstableDamage, TruncatedTableStillGivesItsFirstEntries) {
  const std::string sound = SmallTableBytes();
  uint64_t entries = 0;
  for (size_t size = 0; size < sound.size(); ++size) {
    const TableAudit audit = AuditBytes(sound.substr(0, size));
    ASSERT_TRUE(!audit.faults.empty() && !audit.info) << size;
    ASSERT_GE(audit.totals.entries, entries);
    entries = audit.totals.entries;
  }
  EXPECT_EQ(entries, 48U);
}

TEST(SstableDamage, BlockOfAnotherTableOrPlaceIsRefused) {
  ByteBuffer block;
  block.Extend(kBlockHeaderBytes);
  block.Append("payload");
  SealBlock(block, 0, BlockKind::kData, {1, 2}, 100);
  EXPECT_TRUE(OpenBlock(block.view(), {1, 2}, 100));
  EXPECT_FALSE(OpenBlock(block.view(), {1, 2}, 200));
  EXPECT_FALSE(OpenBlock(block.view(), {1, 77}, 100));
}

TEST(SstableDamage, NewerVersionIsRefusedByName) {
  const std::string bytes =
      Envelope{kTableEnvelope.magic, 2, ""}.Seal("a longer header than today's");
  const Error error = OpenTableBytes(bytes).error();
  EXPECT_EQ(error.code, Code::kInvalid);
  EXPECT_NE(error.message.find("version 2"), std::string::npos);
}

TEST(SstableDamage, ChangedBlockUnderAValidChecksumCrashesNoReader) {
  const std::string sound = SmallTableBytes();
  ASSERT_EQ(ResealBlocks(sound), sound);
  sim::Random random(4);
  int accepted = 0;
  for (int i = 0; i < 1500; ++i) {
    std::string bytes = sound;
    char& byte = random.Pick(bytes);
    byte = static_cast<char>(random.Next());
    accepted += ReadTableInEveryWay(ResealBlocks(bytes)) ? 1 : 0;
  }
  EXPECT_GT(accepted, 100) << "a changed value is still a table";
  EXPECT_LT(accepted, 1400);
}

}  // namespace
}  // namespace spinnaker
