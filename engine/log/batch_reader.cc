#include "engine/log/batch_reader.h"

#include <fmt/core.h>

#include <algorithm>

namespace spinnaker::wal {

Result<Batch> BatchReader::At(Position position) {
  const Geometry& geometry = codec_.geometry();
  const auto segment = contents_.segments.find(geometry.GenerationOf(position));
  if (segment == contents_.segments.end()) {
    return Fail(Code::kNotFound, "the log has recycled these records");
  }
  batch_bytes_ = 0;
  if (position < start_ || position >= start_ + length_) {
    return Fail(Code::kCold, {});
  }
  if (!loaded_) {
    return Fail(Code::kCorrupt, "the log is damaged: " + loaded_.error().message);
  }
  const auto bytes = std::string_view(buffer_->data(), length_).substr(position - start_);
  const uint64_t offset = geometry.DeviceOffset(segment->second.slot, position);
  if (const auto header = codec_.ParseHeader(bytes, offset);
      header && header->position == position) {
    if (codec_.SizeOf(*header) > bytes.size()) {
      batch_bytes_ = codec_.SizeOf(*header);
      return Fail(Code::kCold, {});
    }
    if (const auto batch = codec_.Parse(bytes, offset)) {
      return *batch;
    }
  }
  return Fail(
      Code::kCorrupt,
      fmt::format("log {} is damaged: at offset {}, a batch fails its checksum (segment {})",
                  device_.path(), offset, segment->first));
}

void BatchReader::Load(Position position, Position until, Task done) {
  const Geometry& geometry = codec_.geometry();
  const size_t wanted = std::max(batch_bytes_, std::min(until - position, kMiB + kPageBytes));
  const size_t length = std::min(wanted, geometry.BytesLeft(position));
  if (!buffer_ || buffer_->size() < length) {
    buffer_ = std::make_shared<AlignedBuffer>(length);
  }
  start_ = position;
  length_ = 0;
  const Slot slot = contents_.segments.at(geometry.GenerationOf(position)).slot;
  device_.Read(geometry.DeviceOffset(slot, position), buffer_, length,
               lifetime_.Bind([this, length, done = std::move(done)](const Status& status) {
                 loaded_ = status;
                 length_ = length;
                 done();
               }));
}

}  // namespace spinnaker::wal
