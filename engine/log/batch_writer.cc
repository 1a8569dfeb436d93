#include "engine/log/batch_writer.h"

#include <algorithm>
#include <cstring>

#include "engine/base/check.h"

namespace spinnaker::wal {
namespace {

// Small writes slow one another down, so past this many in flight a batch waits and grows, until
// it is large enough to be worth a write of its own.
constexpr size_t kEagerWrites = 2;
constexpr size_t kWorthwhileBytes = 64 * kKiB;

}  // namespace

BatchWriter::BatchWriter(BlockDevice& device, const Superblock& superblock, const Anchor& anchor,
                         const LogOptions& options, BlockDevice::Done progress, const Loop* clock)
    : device_(device),
      codec_(superblock),
      session_(anchor.session),
      batch_bytes_(std::min<size_t>(RoundUp(options.batch_bytes, kPageBytes),
                                    superblock.geometry.segment_bytes)),
      depth_(options.writes_in_flight),
      force_(options.force),
      progress_(std::move(progress)),
      clock_(clock),
      closed_end_(anchor.forced),
      forced_(anchor.forced) {}

void BatchWriter::Open(Slot slot, size_t min_room, LogTicket before) {
  SPIN_CHECK(!open_);
  const size_t size = std::max(batch_bytes_, RoundUp(kBatchHeaderBytes + min_room, kPageBytes));
  std::shared_ptr<AlignedBuffer> buffer;
  if (size == batch_bytes_ && !spare_buffers_.empty()) {
    buffer = std::move(spare_buffers_.back());
    spare_buffers_.pop_back();
  } else {
    buffer = std::make_shared<AlignedBuffer>(size);
  }
  const Geometry& geometry = codec_.geometry();
  batches_.push_back({.header = {.session = session_, .position = closed_end_},
                      .offset = geometry.DeviceOffset(slot, closed_end_),
                      .buffer = std::move(buffer),
                      .before = before});
  open_ = true;
  room_ = std::min(size, geometry.BytesLeft(closed_end_)) - kBatchHeaderBytes;
}

void BatchWriter::Add(std::string_view bytes) {
  SPIN_CHECK(bytes.size() <= room_);
  Pending& batch = batches_.back();
  bytes.copy(batch.buffer->data() + kBatchHeaderBytes + batch.header.payload_bytes, bytes.size());
  batch.header.payload_bytes += static_cast<uint32_t>(bytes.size());
  room_ -= bytes.size();
}

void BatchWriter::Hold(Generation generation) {
  auto& held = batches_.back().held;
  held = std::min(held.value_or(generation), generation);
}

Place BatchWriter::place() const {
  const BatchHeader& header = batches_.back().header;
  return {header.position, header.payload_bytes};
}

void BatchWriter::Close(bool ends_segment) {
  if (!std::exchange(open_, false)) {
    return;
  }
  BatchHeader& header = batches_.back().header;
  header.ends_segment = ends_segment;
  codec_.SealPayload(header, batches_.back().buffer->data());
  closed_end_ = codec_.After(header);
  waiting_bytes_ += codec_.SizeOf(header);
  room_ = 0;
}

Position BatchWriter::end() const {
  return closed_end_ + (open_ ? kBatchHeaderBytes + batches_.back().header.payload_bytes : 0);
}

std::optional<Generation> BatchWriter::oldest_held() const {
  std::optional<Generation> oldest;
  for (const Pending& batch : batches_) {
    if (batch.held && (!oldest || *batch.held < *oldest)) {
      oldest = batch.held;
    }
  }
  return oldest;
}

void BatchWriter::Submit() {
  SubmitClosed();
  if (open_ && in_flight_ < depth_ &&
      (in_flight_ < kEagerWrites ||
       end() - closed_end_ >= std::min(kWorthwhileBytes, batch_bytes_ / 2))) {
    Close();
    SubmitClosed();
  }
}

void BatchWriter::SubmitClosed() {
  while (!failed_ && in_flight_ < depth_ && submitted_ + (open_ ? 1 : 0) < batches_.size()) {
    Write(batches_[submitted_++]);
  }
}

void BatchWriter::Write(Pending& batch) {
  const size_t size = codec_.SizeOf(batch.header);
  batch.header.forced = forced_;
  codec_.SealHeader(batch.header, batch.offset, batch.buffer->data());
  batch.stage = Stage::kWriting;
  batch.submitted_at = Now();
  ++in_flight_;
  waiting_bytes_ -= size;
  written_bytes_ += size;
  const bool durable = force_ == ForceMethod::kDsyncWrite;
  forces_ += durable ? 1 : 0;
  // A deque keeps its elements in place, and this one stays until it is durable.
  device_.Write(batch.offset, batch.buffer, size, durable,
                lifetime_.Bind([this, &batch, durable](const Status& status) {
                  if (!Survives(status)) {
                    return;
                  }
                  batch.stage = durable ? Stage::kDurable : Stage::kWritten;
                  if (durable) {
                    --in_flight_;
                    Advance();
                  } else {
                    FlushWritten();
                  }
                }));
}

// A flush covers only the writes that completed before it was submitted.
void BatchWriter::FlushWritten() {
  if (flushing_) {
    return;
  }
  for (Pending& batch : batches_) {
    if (batch.stage == Stage::kWritten) {
      batch.stage = Stage::kFlushing;
      flushing_ = true;
    }
  }
  if (!flushing_) {
    return;
  }
  ++forces_;
  device_.Flush(lifetime_.Bind([this](const Status& status) {
    if (!Survives(status)) {
      return;
    }
    for (Pending& batch : batches_) {
      if (batch.stage == Stage::kFlushing) {
        batch.stage = Stage::kDurable;
        --in_flight_;
      }
    }
    flushing_ = false;
    FlushWritten();
    Advance();
  }));
}

// Nothing is tried again: a second flush can succeed with the data gone.
bool BatchWriter::Survives(const Status& status) {
  if (failed_) {
    return false;
  }
  if (!status) {
    failed_ = true;
    progress_(status);
  }
  return status.has_value();
}

void BatchWriter::Advance() {
  while (!batches_.empty() && batches_.front().stage == Stage::kDurable) {
    Pending& batch = batches_.front();
    forced_ = codec_.After(batch.header);
    stats_.force_time.AddTime(Now() - batch.submitted_at);
    stats_.records.Add(batch.records);
    stats_.bytes.Add(codec_.SizeOf(batch.header));
    if (batch.buffer->size() == batch_bytes_ && spare_buffers_.size() < 2 * depth_ + 2) {
      spare_buffers_.push_back(std::move(batch.buffer));
    }
    batches_.pop_front();
    --submitted_;
  }
  SubmitClosed();  // The device must not wait while what is forced is applied.
  progress_({});
}

}  // namespace spinnaker::wal
