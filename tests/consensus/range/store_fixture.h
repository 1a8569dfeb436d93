#pragma once

#include <gtest/gtest.h>

#include <memory>
#include <string>
#include <utility>
#include <vector>

#include "consensus/paxos/commit_queue.h"
#include "engine/store/store.h"
#include "tests/sim/world/sim_file_system.h"
#include "tests/sim/world/sim_loop.h"

namespace spinnaker {

// A leader's queue and a real store, with the commits in the test's hands.
class StoreFixture : public testing::Test, public Store::Observer {
 protected:
  std::string SaveState() override { return {}; }
  void OnFlushed(Lsn /*flushed*/) override {}
  void OnRoom() override {}
  void OnDamaged(const Error& error) override { ADD_FAILURE() << error.message; }

  Sequence Propose(std::vector<Mutation> mutations) {
    const Lsn lsn{Epoch{1}, queue.last().sequence + 1};
    queue.Push(RecordView(EncodeRecord(lsn, Write{.mutations = std::move(mutations)})));
    return lsn.sequence;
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
};

}  // namespace spinnaker
