#pragma once

#include <memory>
#include <string>

#include "engine/io/file_system.h"

namespace spinnaker {

// FileSystem::OpenUncached() with O_DIRECT. Where that is not to be had, it reads in the usual way.
Result<std::unique_ptr<MappedFile>> OpenUncachedFile(const std::string& path);

// The failure to open, examine or read `path`. It is kCorrupt if the disk or the file system is at
// fault.
[[nodiscard]] Error FileError(std::string_view action, std::string_view path, int error_number);

}  // namespace spinnaker
