// Three stores follow one random history of records, each at its own pace, through flushes, merges,
// splits, crashes, full disks and shipments in all directions. Each must always hold what a
// std::map holds. SPIN_STORE_SEEDS=N runs more seeds.

#include <gtest/gtest.h>

#include <algorithm>
#include <cstdlib>

#include "engine/store/manifest.h"
#include "engine/table/table_audit.h"
#include "tests/engine/store/test_replica.h"

namespace spinnaker {
namespace {

using std::chrono::microseconds;

class ModelRun {
 public:
  explicit ModelRun(uint64_t seed)
      : world_(seed),
        random_(world_.random()),
        rows_(random_.OneOf({4, 30, 200})),
        columns_(random_.OneOf({1, 3, 40})),
        deletions_(random_.OneOf({0.02, 0.2, 0.5})),
        clustered_(random_.Chance(0.5)) {
    for (int i = 0; i < 3; ++i) {
      StoreOptions options = TinyStoreOptions();
      options.memtable_bytes = random_.Between(2, 6) * kKiB;
      options.table_bytes = random_.Skewed(256, 8 * kKiB);
      options.block_bytes = random_.OneOf({32, 256});
      options.memory_bytes = random_.OneOf({8 * kKiB, kMiB});
      options.scrub_bytes_per_second = kMiB;
      replicas_.emplace_back(world_, options);
    }
  }

  void Run() {
    for (int step = 0; step < 120 && !testing::Test::HasFailure(); ++step) {
      TestReplica& replica = random_.Pick(replicas_);
      const uint64_t action = random_.Below(20);
      if (action < 9) {
        Advance(replica, replica->applied().sequence + random_.Skewed(1, 60));
      } else if (action < 11) {
        replica->Flush([](const Status&) {});
      } else if (action < 12) {
        replica->Compact([](const Status&) {});
      } else if (action < 13) {
        CrashSoon(replica);
      } else if (action < 14) {
        RunOutOfSpace(replica);
      } else if (action < 18) {
        Ship(random_.Pick(replicas_), replica);
      } else {
        Check(replica);
      }
      world_.RunFor(microseconds(random_.Skewed(1, 5000)));
    }
    Converge();
  }

 private:
  static Lsn LsnOf(Sequence sequence) { return {Epoch{1 + sequence / 50}, sequence}; }

  static std::string ChildOf(Sequence split) { return "data/2" + std::to_string(split); }

  std::string RandomRow() {
    // Keys that drift give tables that do not overlap, which merges move and shipments leave out.
    const uint64_t near = history_.size() / 8 + random_.Below(6);
    const uint64_t number = (clustered_ && random_.Chance(0.9) ? near : random_.Next()) % rows_;
    return number % 7 == 0 ? Row(std::string(number / 7, '\0')) : Row(number);
  }

  std::string RandomColumn() { return std::string(random_.Below(columns_) % 3, '\0') + Suffix(); }
  std::string Suffix() { return columns_ > 3 ? std::to_string(random_.Below(columns_ / 3)) : ""; }

  Changes RandomRecord() {
    Changes changes;
    std::string row = RandomRow();
    for (uint64_t left = random_.OneOf({0, 1, 1, 1, 2, 6}); left > 0; --left) {
      row = random_.Chance(0.8) ? row : RandomRow();
      std::string column = RandomColumn();
      const size_t size = random_.Skewed(0, 400);
      if (!random_.Chance(deletions_)) {
        changes.push_back(
            Put(row, random_.Chance(0.5) ? Noise(random_, size) : std::string(size, 'v'), column));
      } else {
        changes.push_back(random_.Chance(0.4) ? DeleteRow(row) : DeleteCell(row, column));
      }
    }
    return changes;
  }

  void Advance(TestReplica& replica, Sequence last) {
    for (Sequence next = replica->applied().sequence + 1; next <= last; ++next) {
      if (history_.size() < next) {
        history_.push_back(RandomRecord());
        if (const std::string key = Row(rows_ * (3 - splits_.size()) / 4);
            splits_.size() < 2 && random_.Chance(0.002)) {
          splits_[next] = key;
        }
      }
      replica.Apply(LsnOf(next), history_[next - 1]);
      if (splits_.contains(next)) {
        replica->Split(splits_[next], ChildOf(next), "child",
                       [](const Status& done) { EXPECT_TRUE(done); });
      }
      world_.RunFor(microseconds(random_.Below(200)));
    }
  }

  void Restart(TestReplica& replica) {
    const Lsn flushed = replica->flushed();
    replica.Crash();
    if (random_.Chance(0.7)) {
      replica.files.PowerCut();
    }
    ASSERT_TRUE(replica.Open());
    EXPECT_GE(replica->flushed(), flushed);
    Check(replica);
  }

  void ArmCrash(TestReplica& replica) {
    replica.files.fuse().Arm(random_.Skewed(0, 40), [&replica] { replica.loop().Halt(); });
  }

  void CrashSoon(TestReplica& replica) {
    ArmCrash(replica);
    Advance(replica, replica->applied().sequence + random_.Below(30));
    Restart(replica);
  }

  void RunOutOfSpace(TestReplica& replica) {
    replica.files.Fill(random_.Skewed(0, 16 * kKiB));
    Advance(replica, replica->applied().sequence + random_.Below(40));
    world_.RunFor(std::chrono::milliseconds(random_.Skewed(1, 600)));
    replica.files.Unfill();
  }

  void Ship(TestReplica& from, TestReplica& to) {
    if (from->applied() <= to->applied()) {
      return;
    }
    const Sequence applied = to->applied().sequence;
    const Sequence reach = from->applied().sequence;
    const Sequence since = applied - std::min(applied, random_.OneOf({0UL, 0UL, 20UL}));
    const bool crashes = random_.Chance(0.15);
    if (crashes) {
      ArmCrash(to);
    }
    const auto ended = [&](bool over) { return over || to.files.fuse().blown(); };
    std::optional<Result<Lsn>> ready;
    {
      TestShipment shipment(from, to, since, random_.Chance(0.1));
      Advance(from, reach + random_.Below(20));
      Advance(to, std::min(reach, applied + random_.Below(10)));
      if (random_.Chance(0.3)) {
        to->Compact([](const Status&) {});
      }
      if (random_.Chance(0.85)) {
        ASSERT_TRUE(world_.RunUntil([&] { return ended(shipment.over()); }));
      }
      ready = shipment.outcome;
    }
    // A flush that met the full disk a moment ago fails a shipment too.
    ASSERT_TRUE(!ready || *ready || crashes || ready->error().code == Code::kNoSpace)
        << ready->error().message;
    if (ready && *ready) {
      auto installed = std::make_shared<std::optional<Status>>();
      to->Install([installed](Status status) { *installed = std::move(status); });
      ASSERT_TRUE(world_.RunUntil([&] { return ended(installed->has_value()); }));
      if (*installed && **installed) {
        EXPECT_EQ(to->applied(), **ready);
        EXPECT_EQ(to->flushed(), **ready);
      } else if (!crashes) {
        const Error& error = (*installed)->error();
        EXPECT_TRUE(error.code == Code::kNoSpace ||
                    (error.code == Code::kUnavailable && !splits_.empty()))
            << error.message;
      }
    }
    crashes ? Restart(to) : Check(to);
  }

  // What the store holds after `sequence`, or what the split at `sequence` gives away.
  [[nodiscard]] Cells ModelAt(Sequence sequence, bool child = false) const {
    Cells cells;
    for (Sequence i = 1; i <= sequence; ++i) {
      ApplyToModel(cells, i, history_[i - 1]);
    }
    for (const auto& [split, key] : splits_) {
      if (split == sequence && child) {
        cells.erase(cells.begin(), cells.lower_bound(key));
      } else if (split <= sequence) {
        cells.erase(cells.lower_bound(key), cells.end());
      }
    }
    return cells;
  }

  // A store that a shipment took past a split has no child.
  void CheckChildren(TestReplica& replica) {
    for (const auto& [split, key] : splits_) {
      if (replica.files.List(ChildOf(split))) {
        ASSERT_TRUE(replica.Open(ChildOf(split)));
        EXPECT_EQ(replica->flushed(), LsnOf(split));
        EXPECT_EQ(replica.Scan().value(), ModelAt(split, true));
        ASSERT_TRUE(replica.Compact());
        EXPECT_EQ(replica.Scan().value(), ModelAt(split, true));
      }
    }
  }

  void Check(TestReplica& replica) {
    ASSERT_FALSE(replica->damaged());
    EXPECT_EQ(replica->flushed_state(),
              replica->flushed().sequence == 0 ? "" : ToString(replica->flushed()));
    if (random_.Chance(0.3)) {
      replica.files.EvictPages();
    }
    const Cells model = ModelAt(replica->applied().sequence);
    ASSERT_EQ(replica.Scan({}, random_.OneOf({7, 1000})).value(), model);
    for (int i = 0; i < 4; ++i) {
      const std::string row = RandomRow();
      const std::string column = RandomColumn();
      const auto cell = model.find(CellKey(row, column));
      ASSERT_EQ(replica.Get(row, column).value(),
                cell == model.end() ? std::nullopt : std::optional(cell->second));
      const KeySpan keys{i % 2 == 0 ? row : CellKey(row, column), PrefixEnd(row)};
      ASSERT_EQ(replica.Scan(keys, 3).value(),
                Cells(model.lower_bound(keys.from), model.lower_bound(keys.to)));
    }
  }

  // The audit recomputes each table's LSN tags and counts, and compares them with its footer.
  static void AuditTables(TestReplica& replica) {
    for (const std::string& path : replica.Tables()) {
      const auto audit =
          AuditTable(*replica.files.Map(path).value(), path, [](const Entry& entry, uint64_t) {
            EXPECT_EQ(entry.lsn, LsnOf(entry.version()));
            return true;
          });
      EXPECT_TRUE(audit->faults.empty()) << audit->faults[0].message;
    }
  }

  void Converge() {
    world_.RunFor(std::chrono::seconds(3));
    std::optional<uint64_t> hash;
    for (TestReplica& replica : replicas_) {
      Advance(replica, history_.size());
      const Store::Digest digest = replica.Digest().value();
      EXPECT_EQ(digest.cells, ModelAt(history_.size()).size());
      EXPECT_EQ(digest.hash, hash.value_or(digest.hash));
      hash = digest.hash;
      replica.Settle();
      world_.RunFor(std::chrono::milliseconds(50));
      Check(replica);
      AuditTables(replica);
      EXPECT_EQ(replica.Tables().size(), replica->usage().tables) << "a file has leaked";
      EXPECT_TRUE(replica->HasRoom());
      CheckChildren(replica);
    }
  }

  sim::Scheduler world_;
  sim::Random& random_;
  uint64_t rows_;
  uint64_t columns_;
  double deletions_;
  bool clustered_;
  std::vector<Changes> history_;  // Record n is at n - 1.
  std::map<Sequence, std::string> splits_;
  std::deque<TestReplica> replicas_;
};

TEST(StoreModel, StoresHoldWhatAMapHolds) {
  const char* const wanted = std::getenv("SPIN_STORE_SEEDS");  // NOLINT(concurrency-mt-unsafe)
  const uint64_t seeds = wanted != nullptr ? std::stoull(wanted) : 12;
  for (uint64_t seed = 1; seed <= seeds && !HasFailure(); ++seed) {
    SCOPED_TRACE(testing::Message() << "seed " << seed);
    ModelRun(seed).Run();
  }
}

}  // namespace
}  // namespace spinnaker
