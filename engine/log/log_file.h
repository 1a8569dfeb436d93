#pragma once

#include <cstdint>
#include <functional>
#include <string>

#include "engine/base/result.h"
#include "engine/log/log.h"

namespace spinnaker {

inline constexpr uint64_t kDefaultLogBytes = 256 * kMiB;
inline constexpr uint64_t kMinLogBytes = 16 * kMiB;  // FormatLog() itself goes lower, for tests.

using FillProgress = std::function<void(uint64_t written_bytes)>;

// Writes all of a file once, since a force into space that is merely allocated costs twice as much.
Status FillWithZeros(BlockDevice& device, const FillProgress& progress);

// Makes a formatted log of `options.size_bytes` at `path`, replacing any file there; blocks.
// It is filled and formatted as `path`.new and then renamed, so a kill half way leaves no half log.
// Open it with OpenDirectDevice().
Status CreateLogFile(const std::string& path, Uuid id, const LogFormatOptions& options,
                     const FillProgress& progress = {});

}  // namespace spinnaker
