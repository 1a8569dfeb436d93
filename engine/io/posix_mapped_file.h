#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "engine/io/file_system.h"

namespace spinnaker {

// Maps the first `size` bytes of the file that is open as `descriptor`, which the caller may then
// close. `path` is for messages.
Result<std::unique_ptr<MappedFile>> MapDescriptor(int descriptor, uint64_t size,
                                                  const std::string& path);

}  // namespace spinnaker
