#pragma once

#include <map>
#include <optional>
#include <vector>

#include "engine/log/contents.h"
#include "engine/log/layout.h"

namespace spinnaker::wal {

struct Recovered {
  Superblock superblock;
  Anchor anchor;  // Of the new session. Both copies are durable.
  Contents contents;
  std::map<RangeId, RecoveredRange> ranges;
  // To be given to the log first. Until they are forced, each recovery comes to the same ones.
  std::vector<Entry> repairs;
  std::optional<Error> damage;
};

// Does the blocking part of Log::Open(). It writes nothing unless it is going to succeed, and takes
// no space in the segments, so it can be cut short and run again any number of times.
Result<Recovered> Recover(BlockDevice& device, const LogOptions& options,
                          const std::map<RangeId, Lsn>& flushed);

}  // namespace spinnaker::wal
