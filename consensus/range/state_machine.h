#pragma once

#include <map>
#include <optional>
#include <string>

#include "consensus/paxos/host.h"
#include "consensus/range/range_context.h"
#include "consensus/range/retry_table.h"
#include "engine/base/lifetime.h"

namespace spinnaker {

// What a range's committed records add up to: the cells in its store, and the table of retries that
// is saved with them. This is the one place that knows what each kind of record does. A new kind
// gets a case in FormatOf() and one in Apply().
class RangeStateMachine final : public StateHost, public Store::Observer {
 public:
  class Observer {
   public:
    virtual ~Observer() = default;
    virtual void OnWriteApplied(Sequence sequence, const Write& write) = 0;
    virtual void OnFlushApplied() = 0;
    virtual void OnSplitDone() = 0;  // The child's store is on disk.
    virtual void OnInstalled() = 0;  // The contents are now those of a shipment.
    virtual void OnFlushed() = 0;
  };

  // What the store held when it was opened.
  struct Loaded {
    Descriptor descriptor;
    bool born_sound = false;       // As in RangeState.
    bool lost_descriptor = false;  // So `descriptor` is the cluster map's.
  };

  RangeStateMachine(RangeContext& range, Observer& observer) : range_(range), observer_(observer) {}

  // Reads the state that the store has flushed. `route` describes one that has lost its manifest.
  Result<Loaded> Load(const RangeRoute& route);
  // Refuses a record that the log holds and this build cannot apply.
  Status CheckRecovered(RecordView record);
  // From now on it also does what records ask for beside changing the state.
  void EndReplay() { replaying_ = false; }

  // Loads what a shipment has brought the store to, and tells the replica. Nothing: it failed.
  void OnInstalled(std::optional<Lsn> lsn);

  // Then it may not take over: it would lead keys that the cluster map has given to another range.
  [[nodiscard]] bool MissedSplit() const;
  // Of a kCheck record. kUnavailable while it is still to come.
  [[nodiscard]] Result<Store::Digest> DigestAt(Sequence sequence) const;
  [[nodiscard]] const RetryTable& retries() const { return retries_; }

  [[nodiscard]] bool CanApply(RecordView record) override;
  void Apply(RecordView record) override;
  void Rebase(Lsn lsn) override;
  [[nodiscard]] bool HasRoom() const override { return range_.store->HasRoom(); }
  [[nodiscard]] bool IsDamaged() const override { return range_.store->damaged(); }
  [[nodiscard]] bool IsLowOnSpace() const override { return range_.store->low_on_space(); }
  [[nodiscard]] bool IsSplitting() const override { return splitting_; }

 private:
  // The version that brought in what the record holds. Nothing if this build cannot read it.
  [[nodiscard]] std::optional<FormatVersion> FormatOf(RecordView record);
  Result<Loaded> LoadFlushed();
  [[nodiscard]] std::string Encode(const Descriptor& descriptor) const;
  void StartDigest(Sequence sequence);
  void Split();

  // Store::Observer
  std::string SaveState() override { return Encode(range_.replica.descriptor()); }
  void OnFlushed(Lsn /*flushed*/) override { observer_.OnFlushed(); }
  void OnRoom() override { range_.touch(); }
  void OnDamaged(const Error& error) override;

  RangeContext& range_;
  Observer& observer_;
  RetryTable retries_;
  bool replaying_ = true;
  bool splitting_ = false;
  bool has_peers_ = false;  // When it was opened.
  Lsn refused_;             // The last that it has warned of.
  std::map<Sequence, Result<Store::Digest>> digests_;
  Write write_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
