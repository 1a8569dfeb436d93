#include "tools/common/blocking_zookeeper.h"

#include <fmt/core.h>

#include "coord/bootstrap.h"
#include "coord/znodes.h"
#include "coord/zookeeper.h"
#include "engine/base/text.h"
#include "engine/io/uring_loop.h"

namespace spinnaker {

BlockingZooKeeper::BlockingZooKeeper() = default;
BlockingZooKeeper::~BlockingZooKeeper() = default;

Result<std::unique_ptr<BlockingZooKeeper>> BlockingZooKeeper::Open(const std::string& address,
                                                                   Duration patience,
                                                                   const std::string& credentials) {
  std::unique_ptr<BlockingZooKeeper> session(new BlockingZooKeeper());
  SPIN_ASSIGN(session->loop_, UringLoop::Create());
  UringLoop& loop = *session->loop_;
  const auto post = [&loop](Task task) { loop.Post(std::move(task)); };
  // Nothing hangs on the session's expiry, so it may as well outlast a busy machine.
  SPIN_ASSIGN(session->coordinator_,
              ConnectToZooKeeper({address, std::chrono::seconds(10), credentials}, post));
  if (!loop.RunUntil([&session] { return session->coordinator_->connected(); }, patience)) {
    return Fail(
        Code::kUnavailable,
        fmt::format("cannot reach ZooKeeper at {} within {}; start it, or check --zookeeper",
                    Printable(address), FormatDuration(patience)));
  }
  return session;
}

void BlockingZooKeeper::RunUntil(const std::function<bool()>& done) { loop_->RunUntil(done); }

Result<RoutingTable> BlockingZooKeeper::ReadMap() {
  const auto get = [this](auto answer) { coordinator_->Get(kClusterPath, false, answer); };
  SPIN_ASSIGN(const Znode znode, Await<Znode>(get));
  return DecodeClusterMap(znode.data);
}

Result<RoutingTable> BlockingZooKeeper::CreateCluster(const RoutingTable& map) {
  return Await<RoutingTable>([&](auto answer) { Bootstrap(*coordinator_, map, answer); });
}

}  // namespace spinnaker
