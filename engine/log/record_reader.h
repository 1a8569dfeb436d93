#pragma once

#include <functional>
#include <string>
#include <vector>

#include "engine/log/batch_reader.h"

namespace spinnaker::wal {

// One Log::Read() in progress. It gives the records as they stood when it was made.
class RecordReader {
 public:
  struct Request {
    RangeId range{};
    Sequence first = 0;
    Sequence last = 0;
    size_t max_bytes = 0;
  };

  struct Outcome {
    Result<std::string> records;
    std::optional<Error> damage;  // May be set beside the records that came before it.
    Position damaged_at = 0;
  };

  // `done` may destroy the reader.
  RecordReader(BlockDevice& device, const BatchCodec& codec, const Contents& contents,
               const Request& request, std::function<void(Outcome)> done);

  // It may start once the log is forced past this. A record that has just moved may not be yet.
  [[nodiscard]] Position last_batch() const { return last_batch_; }

  void Start(Position forced);

 private:
  void Continue();
  void Collect(const Batch& batch);
  void Finish(const std::optional<Error>& failure);
  [[nodiscard]] bool satisfied() const;

  BatchReader batches_;
  Request request_;
  std::function<void(Outcome)> done_;

  std::vector<Run> runs_;
  Position last_batch_ = 0;
  Position until_ = 0;
  size_t run_ = 0;
  Place at_;
  Sequence next_;
  RecordJoiner joiner_;
  std::string records_;
};

}  // namespace spinnaker::wal
