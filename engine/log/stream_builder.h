#pragma once

#include <span>

#include "engine/log/entry.h"
#include "engine/log/layout.h"

namespace spinnaker::wal {

// Durably writes a stream that holds `entries` and nothing else; blocks. It must have been given
// a new log id or arrangement, so that no old batch counts.
Status BuildStream(BlockDevice& device, const Superblock& superblock, const LogOptions& options,
                   std::span<const Entry> entries);

}  // namespace spinnaker::wal
