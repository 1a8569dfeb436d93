#pragma once

#include <functional>
#include <utility>

#include "engine/log/batch_reader.h"

namespace spinnaker::wal {

// Reads the needed segments round and round, slowly, so that damage is found while the node still
// holds the same records in memory.
class Scrubber {
 public:
  struct Hooks {
    std::function<std::pair<Position, Position>()>
        span;  // From a segment's start to the forced end.
    std::function<void(Position, const Error&)> found;
  };

  Scrubber(Loop& loop, BlockDevice& device, const BatchCodec& codec, const Contents& contents,
           Duration interval, Hooks hooks);

 private:
  void Pause();
  void Step();
  void Check(Position until);

  const Contents& contents_;
  BatchReader batches_;
  Duration interval_;
  Hooks hooks_;
  Position at_ = 0;
  Timer timer_;
};

}  // namespace spinnaker::wal
