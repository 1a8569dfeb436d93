#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <string>

#include "engine/base/lifetime.h"
#include "tests/sim/plan.h"
#include "tests/sim/world/sim_file_system.h"

namespace spinnaker::sim {

// What all machines and clients share.
struct Site {
  Site(Scheduler& scheduler, const Plan& drawn)
      : world(scheduler),
        plan(drawn),
        network(scheduler, drawn.network),
        zookeeper(scheduler, drawn.zookeeper) {}

  Scheduler& world;
  const Plan& plan;
  SimNetwork network;
  SimZooKeeper zookeeper;
};

// A host with two disks and a supervisor, which starts the node again whenever it has ended.
class Machine {
 public:
  enum class Death : uint8_t { kCrash, kPowerCut };

  Machine(Site& site, std::string name);
  ~Machine();

  void Start();  // Unless it runs.
  void Kill(Death death, Duration downtime);
  void Stop(Duration downtime);
  void Pause(Duration span);  // The process, or one of its threads.
  void StallBackground(Duration span);

  // Kills this process, or the next if there is none, after so many more blocking calls.
  void KillInCall(uint64_t calls, Death death, Duration downtime);

  // Calls off all that is armed or stalled, and starts the node.
  void Heal();

  void Replace(Duration downtime);  // By one with empty disks.

  // For a machine that is down.
  void FormatLog();
  void Salvage() { salvage_ = true; }  // On the next start that succeeds.

  void OnReady(Task task) { on_ready_ = std::move(task); }

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] std::string address() const { return name_ + ":7400"; }
  [[nodiscard]] bool ready() const { return process_ != nullptr && process_->ready; }
  [[nodiscard]] uint64_t life() const { return life_; }  // Counts the starts.
  [[nodiscard]] const std::string& last_error() const { return last_error_; }
  [[nodiscard]] bool running() const { return process_ != nullptr; }
  SimDisk& disk() { return disk_; }
  SimFileSystem& files() { return files_; }

 private:
  struct Thread {
    Thread(Scheduler& world, SimLoopOptions options) : loop(world, std::move(options)) {}

    SimLoop loop;
    std::unique_ptr<BlockDevice> device;
    std::unique_ptr<Network> network;
    std::unique_ptr<Transport> transport;
  };

  struct Process {
    SimLoop& loop() { return shards.front().loop; }

    std::deque<Thread> shards;
    std::unique_ptr<Coordinator> coordinator;
    std::unique_ptr<Node> node;
    bool ready = false;
    Lifetime lifetime;
  };

  void Boot();
  NodeEnvironment Spawn();
  void Freeze();
  void OnStopped(const Status& status);
  void Bury(Duration downtime);

  Site* site_;
  std::string name_;
  SimDisk disk_;
  SimFileSystem files_;
  SimLoopOptions clock_;
  std::unique_ptr<Process> process_;
  uint64_t life_ = 0;
  size_t shards_ = 0;
  bool reshard_ = false;
  bool salvage_ = false;
  std::optional<Duration> downtime_;  // After the stop that was asked for.
  std::string last_error_;
  Task on_ready_;
  Lifetime restart_;
};

}  // namespace spinnaker::sim
