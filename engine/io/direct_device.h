#pragma once

#include <memory>
#include <string>

#include "engine/base/result.h"
#include "engine/io/block_device.h"

namespace spinnaker {

class UringLoop;

enum class DeviceAccess : uint8_t {
  // For writing. Refused with kUnavailable while it is mounted or open exclusively elsewhere.
  kExclusive,
  // For offline tools. It takes no lock, so it works beside a running node.
  kReadOnly,
};

// Opens a block device or an existing file with O_DIRECT. Without a `loop`, only the blocking
// methods may be called. A missing path gives kNotFound.
Result<std::unique_ptr<BlockDevice>> OpenDirectDevice(const std::string& path, DeviceAccess access,
                                                      UringLoop* loop = nullptr);

// Another handle of a device that OpenDirectDevice() gave, for another thread's loop. The device
// stays locked until the last handle is gone. Thread-safe.
Result<std::unique_ptr<BlockDevice>> ShareDirectDevice(const BlockDevice& device, UringLoop* loop);

}  // namespace spinnaker
