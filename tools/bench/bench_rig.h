#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "engine/io/uring_loop.h"
#include "net/client/client_network.h"
#include "tools/common/command.h"
#include "tools/common/local_cluster.h"

namespace spinnaker {

struct ScratchFlags {
  std::string dir = "/var/tmp";
  size_t nodes = 3;
  std::vector<std::string> serve_flags;

  void Declare(Command& command);
};

// What a benchmark runs on: a loop and, if it asks for one, a throw-away cluster, which is stopped
// and deleted with the rig. While a rig lives, SIGINT and SIGTERM end its waits, not the process.
class BenchRig {
 public:
  static Result<std::unique_ptr<BenchRig>> Create(const ClientSecurity& security = {});

  BenchRig() = default;
  BenchRig(const BenchRig&) = delete;
  BenchRig& operator=(const BenchRig&) = delete;
  ~BenchRig();

  Status StartCluster(const ScratchFlags& flags);
  // Until every range has a leader and every replica has caught up.
  Status AwaitHealthyCluster();

  // Both fail if they are interrupted. After a failure, do not run the loop again.
  Status RunUntil(const std::function<bool()>& done);
  Result<RoutingTable> FetchRoutes(Session& session);

  [[nodiscard]] std::unique_ptr<Session> Connect(SessionOptions options) const {
    options.credentials = login_.credentials;
    return Session::Create(*loop_, *network_, std::move(options));
  }
  [[nodiscard]] Loop& loop() const { return *loop_; }
  [[nodiscard]] LocalCluster* cluster() const { return cluster_.get(); }

 private:
  std::unique_ptr<UringLoop> loop_;
  std::shared_ptr<Network> network_;
  SessionOptions login_;
  std::string scratch_dir_;
  std::unique_ptr<LocalCluster> cluster_;
};

}  // namespace spinnaker
