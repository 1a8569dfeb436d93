#pragma once

#include <memory>
#include <string>

#include "engine/io/block_device.h"
#include "engine/io/file_system.h"
#include "engine/io/uring_loop.h"
#include "tools/server/serve_options.h"

// Where a node's log is: on --log-device, or in the file `log` of its data directory.
namespace spinnaker {

// Whether a node has run on `data_dir` before.
[[nodiscard]] bool HasIdentity(const std::string& data_dir);

// Null if the log is a file that is yet to be made.
Result<std::unique_ptr<BlockDevice>> OpenExistingLog(UringLoop& loop, const ServeOptions& options);

// The file gets its name only once it is whole.
Result<std::unique_ptr<BlockDevice>> CreateLogFile(UringLoop& loop, FileSystem& files,
                                                   const ServeOptions& options);

}  // namespace spinnaker
