#pragma once

#include <functional>
#include <map>
#include <string>

#include "engine/io/file_system.h"
#include "engine/log/log.h"

namespace spinnaker {

// Shares the log out equally among `streams`, one for each shard; blocks. Call it at every start,
// before any Log::Open(). It does nothing unless the number has changed.
//
// If it has, each range of `flushed()` moves to `stream_of(range)` with its hard state, its
// committed LSN and its unflushed records. They travel through a file in `data_dir`, so after a
// crash at any point the next call finishes the job, with any number of streams. Damage is handled
// as by Log::Open(). If the records do not fit their new streams, it gives kInvalid and loses
// nothing.
Status ArrangeStreams(FileSystem& files, const std::string& data_dir, BlockDevice& device,
                      const LogOptions& options, size_t streams,
                      const std::function<size_t(RangeId)>& stream_of,
                      const std::function<Result<std::map<RangeId, Lsn>>()>& flushed);

}  // namespace spinnaker
