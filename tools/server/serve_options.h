#pragma once

#include <cstdint>
#include <string>
#include <string_view>

#include "coord/zookeeper.h"
#include "engine/base/logging.h"
#include "engine/base/result.h"
#include "net/transport/transport_choice.h"
#include "tools/common/command.h"
#include "tools/node/node.h"
#include "tools/server/security_options.h"

namespace spinnaker {

inline constexpr std::string_view kMetricsOff = "off";

struct ServeOptions {
  NodeOptions node;
  ZooKeeperOptions zookeeper;  // Without an address, the node is standalone.
  TransportKind transport = TransportKind::kTcp;
  VerbsOptions verbs;
  SecurityOptions security;
  std::string log_device;       // Empty: a file in the data directory.
  LogFormatOptions log_format;  // For that file. Zeros where no flag was given.
  uint64_t memory_budget_bytes = 1 * kGiB;
  size_t shards = 0;                              // 0: what suits the machine.
  std::string metrics_listen = "127.0.0.1:7402";  // Or kMetricsOff.
  bool metrics_listen_given = false;
  Duration health_timeout = std::chrono::seconds(2);
  Severity verbosity = Severity::kInfo;
  std::string config;

  [[nodiscard]] bool standalone() const { return zookeeper.address.empty(); }
};

void DeclareServeFlags(Command& serve, ServeOptions& options);

// After parsing: reads the config file, checks the flags against each other, and shares out the
// memory budget.
Status CompleteServeOptions(Command& serve, ServeOptions& options);

}  // namespace spinnaker
