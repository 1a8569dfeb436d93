#include "tools/server/monitor.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <utility>

#include "engine/base/logging.h"
#include "engine/base/text.h"
#include "tools/server/metrics.h"

namespace spinnaker {

Status Monitor::Listen() {
  if (options_.metrics_listen == kMetricsOff) {
    return {};
  }
  auto server =
      HttpServer::Listen(options_.metrics_listen, {{"/metrics", [this] { return MetricsPage(); }},
                                                   {"/healthz", [this] { return Health(false); }},
                                                   {"/readyz", [this] { return Health(true); }}});
  if (server) {
    server_ = *std::move(server);
    Info("metrics are at http://{}/metrics", server_->address());
  } else if (options_.metrics_listen_given) {
    return Fail(server.error());
  } else {
    Warn("{}; going on without metrics. Give --metrics-listen another address, or 'off'",
         server.error().message);
  }
  return {};
}

void Monitor::Watch(Node& node) {
  const std::lock_guard lock(mutex_);
  node_ = &node;
}

void Monitor::Unwatch() {
  const std::lock_guard lock(mutex_);
  stopped_ = true;
  changed_.notify_all();
}

Monitor::Reading Monitor::Read() {
  std::unique_lock lock(mutex_);
  const uint64_t seen = answers_;
  if (node_ != nullptr && !stopped_) {
    if (!std::exchange(asking_, true)) {
      asked_at_ = std::chrono::steady_clock::now();
      loop_.Post([this, node = node_] {
        node->Measure([this](NodeStats stats) {
          auto shared = std::make_shared<const NodeStats>(std::move(stats));
          const std::lock_guard answering(mutex_);
          latest_.swap(shared);
          asking_ = false;
          ++answers_;
          changed_.notify_all();
        });
      });
    }
    changed_.wait_until(lock, asked_at_ + options_.health_timeout,
                        [&] { return answers_ != seen || stopped_; });
  }
  if (stopped_ || node_ == nullptr) {
    return {.complaints = {stopped_ ? "the node is stopping" : "the node is starting"}};
  }
  if (answers_ == seen) {
    return {
        .healthy = false,
        .complaints = {fmt::format("a shard has not answered for {}",
                                   FormatDuration(std::chrono::steady_clock::now() - asked_at_))}};
  }
  const std::shared_ptr<const NodeStats> stats = latest_;
  lock.unlock();
  return {.stats = stats, .complaints = ReasonsNotReady(*stats)};
}

HttpPage Monitor::MetricsPage() {
  const Reading reading = Read();
  Exposition page;
  const Exposition::Series all = page.Unlabelled();
  all.Gauge("spinnaker_healthy", reading.healthy, "1 if /healthz would pass.");
  all.Gauge("spinnaker_ready", reading.complaints.empty(), "1 if /readyz would pass.");
  all.Gauge("spinnaker_memory_budget_bytes", options_.memory_budget_bytes, "--memory-budget.");
  ExposeProcess(page);
  if (reading.stats) {
    ExposeNode(*reading.stats, page);
  }
  return {.text = page.Render(), .type = Exposition::kContentType};
}

HttpPage Monitor::Health(bool of_readiness) {
  const Reading reading = Read();
  if (of_readiness ? reading.complaints.empty() : reading.healthy) {
    return {.text = "ok\n"};
  }
  return {503, fmt::format("{}\n", fmt::join(reading.complaints, "\n"))};
}

}  // namespace spinnaker
