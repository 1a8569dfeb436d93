#pragma once

#include "consensus/paxos/host.h"
#include "consensus/range/range_context.h"
#include "engine/base/lifetime.h"

namespace spinnaker {

// One range's part of the log that the shard's ranges share.
class RangeLog final : public LogHost {
 public:
  // It lists `forcing` with each write whose force the replica must hear of.
  RangeLog(RangeContext& range, ReadyList<Range>::Place& forcing)
      : range_(range), forcing_(forcing) {}

  // Until the node stops cleanly, a crash with memory logs will count as forgetting.
  void SaveHardStateOfRunning(bool running);
  [[nodiscard]] HardState HardStateOf(Epoch promised, bool sound) const;

  // Lets the log reuse the space of the records that the store has flushed.
  void Release();
  // As in Log::Observer.
  void OnPinned(Sequence through);

  Ticket Append(RecordView record) override;
  Ticket Skip(Lsn first, Lsn last) override;
  Ticket Reset(Lsn flushed) override;
  Ticket SaveHardState(Epoch promised, bool sound) override;
  void SaveCommitted(Sequence committed) override { log().NoteCommitted(range_.id, committed); }
  void Read(NodeId follower, Sequence first, Sequence last) override;
  [[nodiscard]] bool HasRoom() const override { return log().HasRoom(); }
  [[nodiscard]] uint64_t MaxRecordBytes() const override {
    return range_.environment.max_record_bytes;
  }

 private:
  [[nodiscard]] Log& log() const { return *range_.environment.log; }
  Ticket AwaitForce(Ticket ticket);

  RangeContext& range_;
  ReadyList<Range>::Place& forcing_;
  bool running_ = true;
  bool flushing_ = false;
  Sequence released_ = 0;
  Lifetime lifetime_;
};

}  // namespace spinnaker
