#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "engine/io/file_system.h"

namespace spinnaker {

// A file of `size` bytes that is mapped by its first Read(), even of no bytes, or Prefetch(). Until
// then nothing of it is resident, and it does not outlive its name. A Read() that fails for want of
// descriptors or memory is not kCorrupt, and may be tried again.
std::unique_ptr<MappedFile> MapLazily(FileSystem& files, std::string path, uint64_t size);

}  // namespace spinnaker
