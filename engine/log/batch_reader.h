#pragma once

#include <functional>
#include <memory>

#include "engine/base/lifetime.h"
#include "engine/io/loop.h"
#include "engine/log/batch.h"
#include "engine/log/contents.h"

namespace spinnaker::wal {

// Reads forced batches back while the log runs, through a window of the device.
class BatchReader {
 public:
  BatchReader(BlockDevice& device, const BatchCodec& codec, const Contents& contents)
      : device_(device), codec_(codec), contents_(contents) {}

  // The batch at `position`, as a view into the window. kCold asks for Load(); kNotFound means
  // that the segment has been recycled, and kCorrupt that it is damaged or unreadable.
  Result<Batch> At(Position position);

  // Moves the window to `position`. It reaches to `until` or for about 1 MiB, and always far
  // enough for the batch that At() last gave kCold for.
  void Load(Position position, Position until, Task done);

  [[nodiscard]] Position After(const Batch& batch) const { return codec_.After(batch.header); }

 private:
  BlockDevice& device_;
  const BatchCodec& codec_;
  const Contents& contents_;

  std::shared_ptr<AlignedBuffer> buffer_;
  Position start_ = 0;
  size_t length_ = 0;
  size_t batch_bytes_ = 0;  // Of a batch that the window cut short.
  Status loaded_;
  Lifetime lifetime_;
};

}  // namespace spinnaker::wal
