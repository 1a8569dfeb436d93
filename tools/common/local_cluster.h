#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/result.h"
#include "net/protocol/routing.h"
#include "tools/common/child_process.h"
#include "tools/common/directory_lock.h"

namespace spinnaker {

// What `spinnaker serve` prints, before its address, once it serves clients.
inline constexpr std::string_view kReadyNotice = "ready for clients at ";

struct LocalClusterOptions {
  std::string dir;  // Holds all data and output. A cluster that is there already is started again.
  std::vector<std::string> serve_flags;  // Added to each node's command line.
  std::function<bool()> interrupted;     // If set, asked now and then during each wait.

  // These shape a new cluster. 0: three nodes, and three replicas if there are nodes enough.
  size_t nodes = 0;
  size_t replicas = 0;
  std::vector<std::string> split_keys;
  uint16_t first_port = 0;  // The first node's, if it is free. All others are any free ports.
};

// A real ZooKeeper and real nodes on loopback, as children of the calling thread. Every call
// blocks.
class LocalCluster {
 public:
  struct Member {
    std::string name;
    std::string address;  // For clients.
    std::string peer_address;
    std::unique_ptr<ChildProcess> process;
  };

  // Returns once every node has said that it is ready. Leaders may not be elected yet.
  static Result<std::unique_ptr<LocalCluster>> Start(LocalClusterOptions options);

  ~LocalCluster();  // Stops the nodes cleanly, and then ZooKeeper.

  [[nodiscard]] const std::vector<Member>& members() const { return members_; }
  [[nodiscard]] std::vector<std::string> addresses() const;
  [[nodiscard]] const Member& zookeeper() const { return zookeeper_; }
  [[nodiscard]] std::string OutputPath(const Member& member) const;
  [[nodiscard]] std::vector<std::string> ServeCommand(const Member& member) const;

  // Starts a member again on its data and ports, after killing it if it still runs.
  Status Restart(size_t index);

 private:
  LocalCluster(LocalClusterOptions options, DirectoryLock lock);

  [[nodiscard]] std::string PathOf(const std::string& name) const;
  [[nodiscard]] bool HasNodeData() const;
  Status LoadOrMakePlan();
  Status AssignPorts();
  Status StartZooKeeper();
  Status BootstrapOnce();
  Status Launch(Member& member);
  Status Await(const Member& member, const std::function<bool()>& ready) const;
  Status AwaitNode(const Member& member) const;

  LocalClusterOptions options_;
  DirectoryLock lock_;
  RoutingTable plan_;  // The map that the cluster starts from.
  Member zookeeper_;
  std::vector<Member> members_;
};

}  // namespace spinnaker
