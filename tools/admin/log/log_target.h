#pragma once

#include <memory>
#include <string>

#include "engine/io/block_device.h"
#include "engine/log/log.h"

namespace spinnaker {

class UringLoop;

// Makes `path` an empty log, and returns it open. It may be a device, a file, or a file that is yet
// to be made. One that is mounted or in use is always refused. One that holds a log, a file system,
// a partition table or the like is refused without `force`. A refusal changes nothing.
Result<std::unique_ptr<BlockDevice>> FormatTarget(const std::string& path, LogFormatOptions options,
                                                  bool force, UringLoop* loop = nullptr);

}  // namespace spinnaker
