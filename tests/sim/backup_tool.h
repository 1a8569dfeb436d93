#pragma once

#include <functional>
#include <string>
#include <vector>

#include "engine/store/manifest.h"
#include "tests/history/workload.h"
#include "tests/sim/cluster.h"
#include "tests/sim/world/sim_file_system.h"

namespace spinnaker::sim {

// Backs up one range at a time in the midst of the faults, with the commands of `backup create` and
// the reader of `backup restore`. What a backup holds goes into the history as a strong read.
class BackupTool {
 public:
  BackupTool(Cluster& cluster, history::History& history, uint32_t client);

  // Asks `machine`, which need not lead it, for the range of a random row. False if it is busy.
  bool Start(const Machine& machine);

  [[nodiscard]] const history::Workload& workload() const { return workload_; }

 private:
  // A failure ends the backup.
  void Ask(const char* command, const std::string& more,
           std::function<void(std::string_view)> then);
  void OnSnapshot(std::string_view described);
  void CopyNext();
  void KeepTable();
  void ReadBack();

  Cluster& cluster_;
  history::History& history_;
  ClientProcess process_;
  history::Workload workload_;
  SimFileSystem files_;

  history::Operation* read_ = nullptr;  // Null unless it is busy.
  std::string address_;
  RangeId range_{};
  uint64_t snapshot_ = 0;
  Manifest manifest_;
  std::vector<Manifest::Listing> missing_;
  std::string copied_;  // Of the last of `missing_`.
};

}  // namespace spinnaker::sim
