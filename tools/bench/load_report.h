#pragma once

#include <optional>
#include <string>

#include "tools/bench/load_driver.h"

namespace spinnaker {

struct LoadReport {
  std::string workload;
  const LoadOptions* options = nullptr;
  const LoadResult* result = nullptr;
  size_t ranges = 0;
  size_t ranges_used = 0;
  uint64_t retries = 0;
  Duration own_cpu{};
  std::optional<Duration> nodes_cpu;  // Known for a throw-away cluster.

  [[nodiscard]] std::string Text() const;
  [[nodiscard]] std::string Json() const;
};

}  // namespace spinnaker
