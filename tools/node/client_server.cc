#include "tools/node/client_server.h"

#include <map>
#include <utility>
#include <vector>

#include "engine/base/logging.h"
#include "tools/node/client_server_connection.h"

namespace spinnaker {
namespace {

class ListeningClientServer final : public ClientServer, public ConnectionHost {
 public:
  explicit ListeningClientServer(Loop& loop) : loop_(&loop), ticker_(loop) {}

  ~ListeningClientServer() override {
    for (const auto& [id, connection] : connections_) {
      connection->Detach();
    }
  }

  Status Open(Network& network, const std::string& address) {
    SPIN_ASSIGN(listener_, network.Listen(address, [this](std::unique_ptr<Stream> stream) {
      Accept(std::move(stream));
    }));
    return {};
  }

  [[nodiscard]] const std::string& address() const override { return listener_->address(); }
  [[nodiscard]] size_t connections() const override { return connections_.size(); }
  [[nodiscard]] size_t held_bytes() const override { return total_held_bytes; }

  void Watch(std::shared_ptr<ClientConnection> connection) override {
    watched_.push_back(std::move(connection));
    if (!ticker_.running()) {
      ticker_.Start(kPulsePeriod, [this] { Tick(); });
    }
  }

  void Forget(uint64_t connection_id) override { connections_.erase(connection_id); }

  void Complain(std::string_view peer, std::string_view problem) override {
    if (const Instant now = loop_->Now(); now >= complaints_renewed_ + kComplaintPeriod) {
      complaints_renewed_ = now;
      complaints_ = 0;
    }
    if (++complaints_ <= kComplaintsPerPeriod) {
      Warn("client {}: {}{}", peer, problem,
           complaints_ == kComplaintsPerPeriod ? " (no more of these for a few seconds)" : "");
    }
  }

 private:
  static constexpr std::chrono::seconds kComplaintPeriod{10};
  static constexpr uint64_t kComplaintsPerPeriod = 20;
  // So many clients past the limit are told why they are refused. The rest are just closed.
  static constexpr size_t kCourtesyConnections = 64;

  void Accept(std::unique_ptr<Stream> stream) {
    if (connections_.size() >= limits.connections + kCourtesyConnections) {
      Complain(stream->peer(), "dropped: the node is at its limit of client connections");
      return;
    }
    const auto connection =
        std::make_shared<ClientConnection>(*this, ++last_id_, std::move(stream));
    connections_.emplace(last_id_, connection);
    connection->Start(connections_.size() <= limits.connections);
  }

  void Tick() {
    for (auto& connection : std::exchange(watched_, {})) {
      if (connection->Tick()) {
        Watch(std::move(connection));
      }
    }
  }

  Loop* loop_;
  std::unique_ptr<Listener> listener_;
  uint64_t last_id_ = 0;
  std::map<uint64_t, std::shared_ptr<ClientConnection>> connections_;
  std::vector<std::shared_ptr<ClientConnection>> watched_;  // Idle connections cost no time.
  Timer ticker_;
  Instant complaints_renewed_;
  uint64_t complaints_ = 0;
};

}  // namespace

Result<std::unique_ptr<ClientServer>> ClientServer::Listen(Loop& loop, Network& network,
                                                           const std::string& address, Uuid cluster,
                                                           Service& service,
                                                           const ClientLimits& limits) {
  auto server = std::make_unique<ListeningClientServer>(loop);
  server->service = &service;
  server->cluster = cluster;
  server->limits = limits;
  SPIN_TRY(server->Open(network, address));
  return server;
}

}  // namespace spinnaker
