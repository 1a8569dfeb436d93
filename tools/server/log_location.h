#pragma once

#include <memory>

#include "engine/io/block_device.h"
#include "engine/io/uring_loop.h"
#include "tools/node/control/identity.h"
#include "tools/server/serve_options.h"

// Where a node's log is: on --log-device, or in the file `log` of its data directory.
namespace spinnaker {

// Null if the log is a file that may be made now. `identity` is that of the data directory.
Result<std::unique_ptr<BlockDevice>> OpenExistingLog(UringLoop& loop, const ServeOptions& options,
                                                     const std::optional<Identity>& identity);

Result<std::unique_ptr<BlockDevice>> MakeLogInDataDir(UringLoop& loop, const ServeOptions& options);

// Keeps the link DIR/log-device pointing at --log-device. With it, a flag that was forgotten is not
// taken for a log that was lost, which on every node at once would discard acknowledged writes.
Status NoteLogLocation(FileSystem& files, const ServeOptions& options);

}  // namespace spinnaker
