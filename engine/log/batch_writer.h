#pragma once

#include <cstdint>
#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/log/batch.h"
#include "engine/log/entry.h"

namespace spinnaker::wal {

// Group commit: fills batches one after another, keeps several in flight, and tracks the prefix
// that is forced (rule 1). Owned by one shard; not thread-safe.
class BatchWriter {
 public:
  // `progress` is called whenever a batch turns durable, and once if the device fails. Without a
  // `clock`, forces are not timed.
  BatchWriter(BlockDevice& device, const Superblock& superblock, const Anchor& anchor,
              const LogOptions& options, BlockDevice::Done progress, const Loop* clock = nullptr);

  // Starts a batch at end(), in `slot`, with at least `min_room` if the segment has that much.
  // `before` is the last ticket that earlier batches hold in full.
  void Open(Slot slot, size_t min_room, LogTicket before);

  // These need an open batch.
  void Add(std::string_view bytes);
  void Hold(Generation generation);  // Keeps that segment until this batch is forced.
  void CountRecord() { ++batches_.back().records; }
  [[nodiscard]] Place place() const;

  // Lets nothing more into the open batch, if there is one.
  void Close(bool ends_segment = false);

  // Submits the closed batches that may go, and the open one if the device is short of work.
  void Submit();

  [[nodiscard]] bool is_open() const { return open_; }
  [[nodiscard]] size_t room() const { return room_; }
  [[nodiscard]] Position end() const;
  [[nodiscard]] Position forced() const { return forced_; }
  [[nodiscard]] bool idle() const { return batches_.empty(); }
  [[nodiscard]] size_t waiting_bytes() const { return waiting_bytes_; }
  [[nodiscard]] std::optional<Generation> oldest_held() const;

  // The last ticket that is forced. Not for an idle writer, where all are.
  [[nodiscard]] LogTicket forced_ticket() const { return batches_.front().before; }

  [[nodiscard]] uint64_t forces() const { return forces_; }
  [[nodiscard]] uint64_t written_bytes() const { return written_bytes_; }
  [[nodiscard]] const BatchStats& stats() const { return stats_; }
  [[nodiscard]] std::optional<Instant> forcing_since() const {
    return submitted_ > 0 ? std::optional(batches_.front().submitted_at) : std::nullopt;
  }

 private:
  enum class Stage : uint8_t { kWaiting, kWriting, kWritten, kFlushing, kDurable };

  struct Pending {
    BatchHeader header;
    uint64_t offset = 0;
    std::shared_ptr<AlignedBuffer> buffer;
    LogTicket before = 0;
    std::optional<Generation> held;
    Stage stage = Stage::kWaiting;
    uint32_t records = 0;
    Instant submitted_at;
  };

  void SubmitClosed();
  void Write(Pending& batch);
  void FlushWritten();
  bool Survives(const Status& status);
  void Advance();
  [[nodiscard]] Instant Now() const { return clock_ != nullptr ? clock_->Now() : Instant(); }

  BlockDevice& device_;
  BatchCodec codec_;
  Session session_;
  size_t batch_bytes_;
  size_t depth_;
  ForceMethod force_;
  BlockDevice::Done progress_;
  const Loop* clock_;

  std::deque<Pending> batches_;  // Not yet forced. Only the last can be open.
  std::vector<std::shared_ptr<AlignedBuffer>> spare_buffers_;
  bool open_ = false;
  size_t room_ = 0;
  size_t submitted_ = 0;  // A prefix of `batches_`.
  size_t in_flight_ = 0;  // Submitted, and not yet durable.
  size_t waiting_bytes_ = 0;
  bool flushing_ = false;
  bool failed_ = false;
  Position closed_end_;
  Position forced_;
  uint64_t forces_ = 0;
  uint64_t written_bytes_ = 0;
  BatchStats stats_;
  Lifetime lifetime_;
};

}  // namespace spinnaker::wal
