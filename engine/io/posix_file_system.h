#pragma once

#include <memory>

#include "engine/io/file_system.h"

namespace spinnaker {

// The real file system. Files are written back in small steps as they grow, so that a Sync() never
// queues much ahead of the log's forces on a shared disk.
//
// The first Map() installs a SIGBUS handler for the process. It turns a fault within
// MappedFile::Read() into an error, and leaves every other fault to the handler that it replaced.
std::unique_ptr<FileSystem> CreatePosixFileSystem();

}  // namespace spinnaker
