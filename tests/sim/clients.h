#pragma once

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "tests/history/checker.h"
#include "tests/history/redis_workload.h"
#include "tests/history/workload.h"
#include "tests/sim/backup_tool.h"
#include "tests/sim/cluster.h"

namespace spinnaker::sim {

// The clients of one history, on rows and Redis keys that no other history has.
class Clients {
 public:
  Clients(Cluster& cluster, const std::string& row_suffix);

  void Start();
  void Replace(size_t index);  // As if it had crashed, with its calls in flight.
  Status Stop();               // Waits for the calls in flight.
  Status ReadBack();
  bool BackUp(const Machine& machine);  // As BackupTool::Start().

  // Checks the history so far.
  [[nodiscard]] Status Check() const;

  // From now on acknowledged writes may be lost, so Check() keeps to what it finds now.
  void Excuse();
  [[nodiscard]] bool excused() const { return result_.has_value(); }

  [[nodiscard]] size_t size() const { return clients_.size(); }
  [[nodiscard]] static std::string HostOf(size_t index);
  [[nodiscard]] const history::History& history() const { return history_; }
  [[nodiscard]] const history::RedisHistory& redis_history() const { return redis_history_; }

 private:
  struct Client {
    Client(Clients& all, size_t index, Duration timeout);

    [[nodiscard]] std::optional<std::string> nonsense() const;

    ClientProcess process;
    history::Workload workload;
    std::optional<history::RedisWorkload> redis;
  };

  [[nodiscard]] bool Idle() const;

  Cluster* cluster_;
  history::History history_;
  history::RedisHistory redis_history_;
  uint32_t last_client_ = 0;
  std::vector<std::unique_ptr<Client>> clients_;
  std::optional<BackupTool> backup_tool_;
  std::optional<std::string> nonsense_;  // That a replaced client was told.
  std::optional<uint64_t> total_;
  std::optional<Status> result_;
};

}  // namespace spinnaker::sim
