#pragma once

#include <cstdint>
#include <deque>
#include <optional>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/store/background.h"
#include "engine/store/catalog.h"
#include "engine/store/merge_step.h"
#include "engine/store/shard_resources.h"

namespace spinnaker {

// Runs one store's merges. They take turns, a step each, so that a long merge of old runs does not
// hold up the short merges of new ones.
class Compactor final : private MergeSlots::Taker {
 public:
  Compactor(ShardResources& shard, Catalog& catalog);
  ~Compactor() override;

  // Looks for work. Call it when the runs or the free space have changed.
  void Poke();

  void MergeAll(Store::Done done);

  // What the merges that are under way have left to read, or else what the next one will.
  [[nodiscard]] uint64_t DebtBytes() const;

  [[nodiscard]] bool busy() const { return queued_ || stepping_; }
  [[nodiscard]] uint64_t written_bytes() const { return written_bytes_; }
  [[nodiscard]] uint64_t finished_merges() const { return finished_merges_; }

 private:
  struct Merge {
    std::vector<uint64_t> run_ids;  // The last is the output's.
    uint64_t upheavals = 0;
    std::vector<Store::Done> waiters;
  };

  bool OnSlot() override;
  [[nodiscard]] std::optional<RunWindow> Choose() const;
  void Plan();
  void Begin(RunWindow window, std::vector<Store::Done> waiters);
  void GiveUpMerges();
  void CommitStep(MergeStep::Outcome outcome);
  void EndStep(const Status& status, bool finished);
  void Tell(std::vector<Store::Done>& waiters, const Status& status);

  ShardResources* shard_;
  Catalog* catalog_;
  std::deque<Merge> merges_;          // The first has the turn.
  std::vector<Store::Done> waiters_;  // For a merge of everything that has not begun.
  bool queued_ = false;
  bool stepping_ = false;
  uint64_t written_bytes_ = 0;
  uint64_t finished_merges_ = 0;
  Retry retry_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
