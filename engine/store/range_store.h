#pragma once

#include <memory>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/store/catalog.h"
#include "engine/store/compactor.h"
#include "engine/store/digest.h"
#include "engine/store/inbox.h"
#include "engine/store/reader.h"
#include "engine/store/shard_resources.h"
#include "engine/store/store.h"
#include "engine/store/throttle.h"
#include "engine/store/write_buffer.h"

namespace spinnaker {

// The Store, wired together from its parts.
class RangeStore final : public Store {
 public:
  // It is in `open_stores` for as long as it exists.
  RangeStore(ShardResources& shard, std::vector<RangeStore*>& open_stores,
             std::shared_ptr<Directory> directory, Directory::Loaded loaded, Observer& observer);
  ~RangeStore() override;

  void Apply(Lsn lsn, std::span<const Mutation> mutations) override {
    throttle_.OnApplied(buffer_.Apply(lsn, mutations));
  }

  [[nodiscard]] const KeySpan& span() const override { return buffer_.span(); }
  [[nodiscard]] Lsn applied() const override { return buffer_.applied(); }
  [[nodiscard]] Lsn flushed() const override { return catalog_.contents()->flushed; }
  [[nodiscard]] const std::string& flushed_state() const override {
    return *catalog_.contents()->state;
  }
  [[nodiscard]] bool HasRoom() const override { return throttle_.HasRoom(); }
  [[nodiscard]] bool low_on_space() const override { return shard_->space.low(); }
  [[nodiscard]] bool damaged() const override { return catalog_.damage().has_value(); }

  Result<std::optional<CellView>> Get(std::string_view row, std::string_view column) override {
    return reader_.Get(row, column);
  }
  Result<std::optional<std::string>> Scan(std::string_view from, std::string_view to,
                                          const StoreReader::Visit& visit) override {
    return reader_.Scan(from, to, visit);
  }
  void WhenWarm(Task task) override { reader_.WhenWarm(std::move(task)); }

  void Flush(Done done) override { buffer_.Flush(std::move(done)); }
  void Compact(Done done) override;
  void ComputeDigest(std::function<void(Result<Digest>)> done) override;
  std::unique_ptr<Shipment> Ship(Sequence since, bool full, Shipment::Send send,
                                 std::function<void(Error)> failed) override;
  void Snapshot(std::function<void(Result<std::shared_ptr<const TableSet>>)> done) override;
  std::unique_ptr<Shipment> Receive(Shipment::Send send,
                                    std::function<void(Result<Lsn>)> ready) override;
  void Install(Done done) override { inbox_.Install(std::move(done)); }
  void Rebase(Lsn lsn, Done done, std::string state) override;
  void Split(std::string key, std::string child_directory, std::string child_state,
             Done done) override;
  void SuggestSplit(std::function<void(std::optional<std::string>)> done) override;
  [[nodiscard]] Usage usage() const override;

  // All background work that changes files holds it too.
  [[nodiscard]] const std::shared_ptr<Directory>& directory() const { return catalog_.directory(); }

  // Brings deletions to the tables that they can shrink.
  void ReclaimSpace();

 private:
  void OnContentsChanged();
  void StepDigest(std::shared_ptr<Digester> digester, std::function<void(Result<Digest>)> done);

  ShardResources* shard_;
  std::vector<RangeStore*>* open_stores_;
  Observer* observer_;
  Catalog catalog_;
  WriteBuffer buffer_;
  Throttle throttle_;
  StoreReader reader_;
  Compactor compactor_;
  Inbox inbox_;
  Lsn announced_flushed_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
