#pragma once

#include <cstdint>
#include <string>

#include "coord/zookeeper.h"
#include "engine/base/logging.h"
#include "engine/base/result.h"
#include "tools/common/command.h"
#include "tools/node/node.h"

namespace spinnaker {

enum class TransportChoice : uint8_t { kTcp, kRdma, kAuto };

struct ServeOptions {
  NodeOptions node;
  ZooKeeperOptions zookeeper;  // Without an address, the node stands alone.
  TransportChoice transport = TransportChoice::kTcp;
  std::string log_device;       // Empty: a file in the data directory.
  LogFormatOptions log_format;  // For that file. Zeros where no flag was given.
  uint64_t memory_budget_bytes = 1 * kGiB;
  size_t shards = 1;
  Severity verbosity = Severity::kInfo;
  std::string config;

  [[nodiscard]] bool alone() const { return zookeeper.address.empty(); }
};

void DeclareServeFlags(Command& serve, ServeOptions& options);

// After parsing: reads the config file, checks the flags against each other, and shares out the
// memory budget.
Status CompleteServeOptions(Command& serve, ServeOptions& options);

}  // namespace spinnaker
