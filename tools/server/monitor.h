#pragma once

#include <chrono>
#include <condition_variable>
#include <cstdint>
#include <memory>
#include <mutex>
#include <string>
#include <vector>

#include "engine/io/loop.h"
#include "tools/node/admin/stats.h"
#include "tools/server/http_server.h"
#include "tools/server/serve_options.h"

namespace spinnaker {

// /metrics, /healthz and /readyz. Each page posts a task to every shard and waits for the answers,
// so requests share nothing with it, and a shard that is stuck shows. Thread-safe.
class Monitor {
 public:
  // `loop` is the node's. It must not run once the monitor is gone.
  Monitor(Loop& loop, const ServeOptions& options) : loop_(loop), options_(options) {}

  // Only an address that the operator asked for has to be free.
  Status Listen();

  // Until this the node counts as starting, which blocks its loops for as long as recovery takes.
  // `node` must last for as long as the loop runs.
  void Watch(Node& node);
  // The node has stopped, and answers no more.
  void Unwatch();

 private:
  struct Reading {
    std::shared_ptr<const NodeStats> stats;  // Null unless every shard has answered.
    bool healthy = true;
    std::vector<std::string> complaints;  // Empty if it is ready.
  };

  Reading Read();
  HttpPage MetricsPage();
  HttpPage Health(bool of_readiness);

  Loop& loop_;
  const ServeOptions& options_;

  std::mutex mutex_;
  std::condition_variable changed_;
  Node* node_ = nullptr;
  bool stopped_ = false;
  // One question is under way at a time, so that none pile up behind a stuck shard.
  bool asking_ = false;
  std::chrono::steady_clock::time_point asked_at_;
  uint64_t answers_ = 0;
  std::shared_ptr<const NodeStats> latest_;

  std::unique_ptr<HttpServer> server_;  // Last, since its threads use the rest.
};

}  // namespace spinnaker
