// Drives a tiny log as a node would, crashes it at random, and compares each recovery with a model.
// SPIN_LOG_SEEDS=FIRST-LAST runs other seeds.
#include <gtest/gtest.h>

#include <algorithm>
#include <cstdlib>
#include <deque>

#include "tests/engine/log/log_rig.h"

namespace spinnaker {
namespace {

struct ModelRange {
  HardState hard_state;
  std::map<Sequence, std::string> records;
};

using ModelState = std::map<RangeId, ModelRange>;

// What the node has in memory.
struct ModelReplica {
  std::map<Sequence, std::string> records;
  std::map<Sequence, LogTicket> tickets;
  Sequence last = 0;
  Sequence committed = 0;
  uint64_t epoch = 1;
  bool stuck = false;  // It has no majority, so nothing commits.
};

RigShape ShapeOf(uint64_t seed) {
  sim::Random random(seed);
  return {seed, random.OneOf<uint64_t>({256, 256, 512}) * kKiB,
          random.OneOf<uint64_t>({16, 32}) * kKiB, random.OneOf<uint32_t>({512, 4096})};
}

class CrashModel : public LogRig {
 public:
  explicit CrashModel(uint64_t seed) : LogRig(ShapeOf(seed)), random_(world.random()) {
    flushed[RangeId{300}] = {};
    for (const auto& [id, lsn] : flushed) {
      ids_.push_back(id);
      durable_[id];
    }
  }

  void Run() {
    for (int life = 0; life < 8 && !testing::Test::HasFailure(); ++life) {
      Restart();
      for (uint64_t steps = random_.Skewed(1, 400); steps > 0 && log; --steps) {
        Step();
      }
      if (log && random_.Chance(0.3)) {
        ExpectRoomToComeBack();
      }
      Crash();
    }
    Restart();
  }

 private:
  void OnForced(LogTicket through) override {
    LogRig::OnForced(through);
    for (; !pending_.empty() && pending_.front().first <= through; pending_.pop_front()) {
      pending_.front().second(durable_);
    }
  }

  void Expect(LogTicket ticket, std::function<void(ModelState&)> change) {
    pending_.emplace_back(ticket, std::move(change));
  }

  void Step() {
    const RangeId id = random_.Pick(ids_);
    ModelReplica& replica = replicas_[id];
    const uint64_t dice = random_.Below(100);
    if (dice < 45) {
      AppendIfAllowed(id, replica);
    } else if (dice < 60 && !replica.stuck) {
      replica.committed = random_.Between(replica.committed, replica.last);
      log->NoteCommitted(id, replica.committed);
    } else if (dice < 62) {
      FlushCommitted(id);
    } else if (dice < 65) {
      SkipSome(id, replica);
    } else if (dice < 67 && log->HasRoom()) {
      const HardState hard_state{Epoch{random_.Below(1000)}, true, random_.Chance(0.5)};
      Expect(log->SaveHardState(id, hard_state),
             [=](ModelState& state) { state[id].hard_state = hard_state; });
    } else if (dice < 68 && random_.Chance(0.3)) {
      InstallTables(id, replica);
    } else if (dice < 71) {
      CheckRead(id, replica);
    } else if (dice < 78) {
      AnswerPins();
    } else {
      world.RunFor(random_.Within({std::chrono::microseconds(20), std::chrono::milliseconds(5)}));
    }
  }

  void AppendIfAllowed(RangeId id, ModelReplica& replica) {
    const Log::Usage usage = log->usage();
    const size_t bytes = random_.Skewed(kRecordHeaderBytes, usage.max_record_bytes);
    uint64_t uncommitted = 0;
    for (const auto& [other, state] : replicas_) {
      for (Sequence sequence = state.committed + 1; sequence <= state.last; ++sequence) {
        uncommitted += state.records.at(sequence).size();
      }
    }
    if (!log->HasRoom() || (uncommitted > 0 && uncommitted + bytes > usage.max_uncommitted_bytes)) {
      return;
    }
    const Sequence sequence = ++replica.last;
    const auto& record = replica.records[sequence] = RecordOf(At(replica.epoch, sequence), bytes);
    Expect(replica.tickets[sequence] = log->Append(id, RecordView(record)),
           [=](ModelState& state) { state[id].records[sequence] = record; });
  }

  void FlushCommitted(RangeId id) {
    ModelReplica& replica = replicas_[id];
    Sequence through = replica.committed;
    while (through > flushed[id].sequence && replica.tickets[through] > forced) {
      --through;
    }
    if (through > flushed[id].sequence) {
      Flush(id, RecordView(replica.records.at(through)).lsn());
    }
  }

  void SkipSome(RangeId id, ModelReplica& replica) {
    if (replica.committed == replica.last) {
      return;
    }
    const Sequence first = random_.Between(replica.committed + 1, replica.last);
    const auto lsn_of = [&](Sequence at) { return RecordView(replica.records.at(at)).lsn(); };
    Expect(log->Skip(id, lsn_of(first), lsn_of(replica.last)), [=](ModelState& state) {
      state[id].records.erase(state[id].records.lower_bound(first), state[id].records.end());
    });
    replica.records.erase(replica.records.lower_bound(first), replica.records.end());
    replica.last = first - 1;
    ++replica.epoch;
  }

  void InstallTables(RangeId id, ModelReplica& replica) {
    const Sequence sequence = random_.Between(replica.committed + 1, replica.last + 5);
    replica = {.last = sequence, .committed = sequence, .epoch = replica.epoch + 1};
    flushed[id] = At(replica.epoch, sequence);
    if (random_.Chance(0.5)) {
      Expect(log->Reset(id, flushed[id]), [=](ModelState& state) { state[id].records.clear(); });
      return;
    }
    const LogTicket added = log->AddRange(id, flushed[id], kSoundHardState);
    Expect(added - 1, [=](ModelState& state) { state[id] = {}; });
    Expect(added, [=](ModelState& state) { state[id].hard_state = kSoundHardState; });
  }

  void CheckRead(RangeId id, ModelReplica& replica) {
    if (replica.records.empty()) {
      return;
    }
    Sequence next = random_.Between(replica.records.begin()->first, replica.last);
    if (replica.tickets[next] > forced) {
      return;
    }
    const auto run = Read(id, next, replica.last, random_.Skewed(1, 100'000));
    if (!run) {
      EXPECT_EQ(run.error().code, Code::kNotFound) << run.error().message;
      EXPECT_LE(next, flushed[id].sequence);
      return;
    }
    EXPECT_FALSE(run->empty());
    for (std::string_view rest = *run; !rest.empty(); ++next) {
      ASSERT_TRUE(TakeRecord(rest).value().bytes() == replica.records.at(next)) << next;
    }
  }

  void AnswerPins() {
    for (const auto& [id, through] : std::exchange(pins, {})) {
      FlushCommitted(id);
      const ModelReplica& replica = replicas_[id];
      for (Sequence at = replica.committed + 1; at <= std::min(through, replica.last); ++at) {
        log->Append(id, RecordView(replica.records.at(at)));
      }
    }
  }

  void ExpectRoomToComeBack() {
    for (int round = 0; round < 50 && !(log->HasRoom() && pending_.empty()); ++round) {
      world.RunFor(std::chrono::milliseconds(110));
      AnswerPins();
    }
    EXPECT_TRUE(log->HasRoom());
    EXPECT_TRUE(pending_.empty());
  }

  void Crash() {
    EXPECT_FALSE(failure);
    EXPECT_TRUE(damage_reports.empty());
    for (bool again = true; again;) {
      random_.Chance(0.6) ? CutPower() : Kill();
      disk.fuse().Replace();
      again = random_.Chance(0.3);
      if (again) {
        disk.fuse().Arm(random_.Below(5));
        EXPECT_EQ(Open().error().code, Code::kIo);
      }
    }
  }

  void Restart() {
    options.batch_bytes = random_.OneOf<size_t>({4 * kKiB, 8 * kKiB, kMiB});
    options.writes_in_flight = random_.Between(1, 8);
    options.force = random_.OneOf({ForceMethod::kDsyncWrite, ForceMethod::kWriteAndFlush});
    options.retained_bytes = random_.OneOf<uint64_t>({0, kGiB});
    options.scrub_interval = std::chrono::milliseconds(random_.OneOf({0, 20}));
    EXPECT_TRUE(Scan().damage.empty());
    const Status opened = Open();
    ASSERT_TRUE(opened) << opened.error().message;

    // Recovery gives what was forced, and some prefix of the rest.
    while (!MatchesRecovered() && !pending_.empty()) {
      pending_.front().second(durable_);
      pending_.pop_front();
    }
    ASSERT_TRUE(MatchesRecovered());
    pending_.clear();
    for (const RangeId id : ids_) {
      Resume(id, recovered[id]);
    }
  }

  [[nodiscard]] bool MatchesRecovered() {
    return std::ranges::all_of(ids_, [&](RangeId id) {
      const auto& records = durable_[id].records;
      std::vector<std::string> expected;
      for (auto at = records.upper_bound(flushed[id].sequence); at != records.end(); ++at) {
        if (RecordView(at->second).lsn().epoch >= flushed[id].epoch) {
          expected.push_back(at->second);
        }
      }
      return recovered[id].hard_state == durable_[id].hard_state &&
             recovered[id].records == expected;
    });
  }

  void Resume(RangeId id, const RecoveredRange& range) {
    EXPECT_FALSE(range.gap);
    ModelReplica& replica = replicas_[id];
    const ModelReplica before = replica;
    const Sequence base = flushed[id].sequence;
    replica.records.erase(replica.records.upper_bound(base), replica.records.end());
    replica.tickets.clear();
    replica.last = base;
    for (const std::string& record : range.records) {
      replica.records[++replica.last] = record;
      if (replica.last <= range.committed) {
        EXPECT_TRUE(record == before.records.at(replica.last)) << "a skipped record is committed";
      }
    }
    EXPECT_LE(range.committed, std::min(before.committed, replica.last));
    replica.committed = std::clamp(before.committed, base, replica.last);
    replica.epoch += random_.Below(2);
    replica.stuck = random_.Chance(0.2);
    // What the node had committed holds only as far as it kept the same records.
    for (Sequence at = replica.committed; at > base; --at) {
      replica.committed = replica.records[at] == before.records.at(at) ? replica.committed : at - 1;
    }
    durable_[id].records = replica.records;
  }

  sim::Random& random_;
  std::vector<RangeId> ids_;
  std::map<RangeId, ModelReplica> replicas_;
  ModelState durable_;
  std::deque<std::pair<LogTicket, std::function<void(ModelState&)>>> pending_;
};

TEST(CrashModelTest, RecoveryGivesAllThatWasForcedAndAPrefixOfTheRest) {
  const char* wanted = std::getenv("SPIN_LOG_SEEDS");  // NOLINT(concurrency-mt-unsafe)
  const std::string seeds = wanted == nullptr ? "1-100" : wanted;
  const uint64_t last = std::stoull(seeds.substr(seeds.find('-') + 1));
  for (uint64_t seed = std::stoull(seeds); seed <= last && !HasFailure(); ++seed) {
    SCOPED_TRACE("seed " + std::to_string(seed));
    CrashModel(seed).Run();
  }
}

}  // namespace
}  // namespace spinnaker
