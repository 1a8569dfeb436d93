#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/store/background.h"
#include "engine/store/catalog.h"
#include "engine/store/shard_resources.h"
#include "engine/table/memtable.h"

namespace spinnaker {

// What a store has applied and not yet flushed: the memtable that takes writes, and the sealed ones
// that are on their way to the disk.
class WriteBuffer final : private MemoryBudget::Holder {
 public:
  struct Split {
    KeySpan kept;
    KeySpan given;
    std::string child_directory;
    std::string child_state;
  };

  struct Sealed {
    std::shared_ptr<const Memtable> memtable;
    Lsn lsn;
    std::shared_ptr<const std::string> state;
    std::shared_ptr<const Split> split;  // The flush that reaches `lsn` does this, and ends there.
  };

  // `memory_freed` runs when the shard's budget has room again.
  WriteBuffer(ShardResources& shard, Catalog& catalog, Store::Observer& observer,
              Task memory_freed);
  ~WriteBuffer() override;

  // Gives the bytes that it added.
  size_t Apply(Lsn lsn, std::span<const Mutation> mutations);

  // Starts a flush of all that was applied.
  void Seal() { SealWith(nullptr); }
  void Flush(Store::Done done);

  // Narrows span(), and flushes. `done` waits through all failures.
  void StartSplit(Split split, Store::Done done);
  [[nodiscard]] bool splitting() const;

  // Lets go of what the catalog now covers, and moves applied() up to it.
  void OnContentsChanged();

  [[nodiscard]] const KeySpan& span() const { return span_; }
  [[nodiscard]] Lsn applied() const { return applied_; }
  [[nodiscard]] const Memtable& active() const {
    active_->Settle();
    return *active_;
  }
  [[nodiscard]] const std::vector<Sealed>& sealed() const { return sealed_; }  // Oldest first.
  [[nodiscard]] size_t used_bytes() const { return sealed_bytes_ + active_->used_bytes(); }
  [[nodiscard]] uint64_t flushed_bytes() const { return flushed_bytes_; }
  [[nodiscard]] uint64_t flushes() const { return flushes_; }

 private:
  struct Waiter {
    Lsn lsn;
    Store::Done done;
    bool patient = false;
  };

  [[nodiscard]] size_t open_bytes() const override;
  void FlushSoon() override;
  void OnMemoryFreed() override { memory_freed_(); }

  void Put(Lsn lsn, const Mutation& mutation);
  [[nodiscard]] Lsn sealed_lsn() const;
  void SealWith(std::shared_ptr<const Split> split);
  void SplitLostStore(const std::shared_ptr<const Split>& split, Store::Done done);
  void StartFlush();
  void CommitFlush(const Sealed& last, std::vector<TableSlice> slices);
  void EndFlush(const Status& status);
  void Tell(Store::Done done, const Status& status);

  ShardResources* shard_;
  Catalog* catalog_;
  Store::Observer* observer_;
  Task memory_freed_;

  KeySpan span_;
  Lsn applied_;
  std::shared_ptr<Memtable> active_ = std::make_shared<Memtable>();
  ByteBuffer key_;
  bool seal_due_ = false;
  std::vector<Sealed> sealed_;
  size_t sealed_bytes_ = 0;

  std::shared_ptr<Pace> flushing_;  // Of the flush that is under way.
  uint64_t flushed_bytes_ = 0;
  uint64_t flushes_ = 0;
  std::vector<Waiter> waiters_;
  Retry retry_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
