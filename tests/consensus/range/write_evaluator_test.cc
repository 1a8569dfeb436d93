#include "consensus/range/write_evaluator.h"

#include <fmt/core.h>
#include <gtest/gtest.h>

#include <map>

#include "tests/sim/world/sim_file_system.h"
#include "tests/sim/world/sim_loop.h"

namespace spinnaker {
namespace {

// A leader's queue and a real store, with the commits in the test's hands.
class WriteEvaluatorTest : public testing::Test, public Store::Observer {
 protected:
  std::string SaveState() override { return {}; }
  void OnFlushed(Lsn /*flushed*/) override {}
  void OnRoom() override {}
  void OnDamaged(const Error& error) override { ADD_FAILURE() << error.message; }

  // Null while the evaluator needs another turn.
  const Write* Propose(WriteRequest request) {
    request.row = row;
    if (const Status decided = evaluator.Decide(request, 0, write); !decided) {
      EXPECT_EQ(decided.error().code, Code::kCold);
      return nullptr;
    }
    const std::string record = EncodeRecord({Epoch{1}, queue.last().sequence + 1}, write);
    queue.Push(RecordView(record));
    return &write;
  }

  void Commit(uint64_t most = UINT64_MAX) {
    for (Write committed; most > 0 && queue.committed() != queue.last(); --most) {
      const RecordView record = queue.CommitNext();
      ASSERT_TRUE(DecodeWrite(record.body(), committed));
      store->Apply(record.lsn(), committed.mutations);
    }
    queue.Trim(queue.committed().sequence, 0);
  }

  sim::Scheduler world;
  sim::SimFileSystem files{world};
  sim::SimLoop loop{world};
  std::unique_ptr<Storage> storage = Storage::Create(loop, files, {});
  std::unique_ptr<Store> store = storage->Open("/data/ranges/1", {}, *this).value();
  CommitQueue queue{Lsn{}};
  WriteEvaluator evaluator{queue, *store};
  const std::string row = RowKey("t", "k");
  Write write;
};

TEST_F(WriteEvaluatorTest, ResultsDoNotDependOnWhatHasCommitted) {
  std::map<std::string, int64_t> model;
  for (int step = 0; step < 5000; ++step) {
    sim::Random& random = world.random();
    const std::string column(1, static_cast<char>('a' + random.Below(3)));
    const bool had = model.contains(column);
    const Change put{MutationKind::kPut, column, "5"};
    const Change erase{MutationKind::kDeleteCell, column};
    switch (random.Below(5)) {
      case 0:
        ASSERT_EQ(Propose({.changes = {put, put}, .mode = WriteMode::kCount})->number, had ? 0 : 1);
        model[column] = 5;
        break;
      case 1:
        ASSERT_EQ(Propose({.changes = {put}, .mode = WriteMode::kAdd})->number, model[column] += 5);
        break;
      case 2:
        Propose({.conditions = {{.expects = Expectation::kRow}},
                 .changes = {{.kind = MutationKind::kDeleteRow}}});
        ASSERT_EQ(write.result, model.empty() ? WriteResult::kConflict : WriteResult::kApplied);
        model.clear();
        break;
      default:
        Propose({.changes = {erase, erase}, .mode = WriteMode::kCount});
        ASSERT_EQ(write.number, model.erase(column));
    }
    Commit(random.Chance(0.2) ? random.Below(12) : 0);
  }
}

TEST_F(WriteEvaluatorTest, SearchPastDeletedCellsTakesTurnsAndSeesAPutBehindIt) {
  std::vector<std::string> columns(10'000);
  WriteRequest wide;
  for (std::string& column : columns) {
    column = fmt::format("c{:05}", wide.changes.size());
    wide.changes.push_back({MutationKind::kPut, column});
  }
  Propose(wide);
  Propose({.changes = {{.kind = MutationKind::kDeleteRow}}});
  Commit();

  const WriteRequest create{.conditions = {{.expects = Expectation::kNoRow}},
                            .changes = {{MutationKind::kPut, "z"}}};
  ASSERT_EQ(Propose(create), nullptr);
  Propose({.changes = {{MutationKind::kPut, "a"}}});
  Commit();
  ASSERT_NE(Propose(create), nullptr);
  EXPECT_EQ(write.result, WriteResult::kConflict);

  Propose({.changes = {{MutationKind::kDeleteCell, "a"}}});
  ASSERT_EQ(Propose(create), nullptr);
  ASSERT_EQ(Propose(create), nullptr);
  ASSERT_NE(Propose(create), nullptr);
  EXPECT_EQ(write.result, WriteResult::kApplied);
}

}  // namespace
}  // namespace spinnaker
