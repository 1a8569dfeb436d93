#include "net/server/client_server.h"

#include <map>
#include <utility>
#include <vector>

#include "engine/base/logging.h"
#include "net/server/client_server_connection.h"
#include "net/server/resp_connection.h"

namespace spinnaker {
namespace {

class ListeningClientServer final : public ClientServer, public ConnectionHost {
 public:
  ListeningClientServer(Loop& loop, Network& network, const ClientLimits& its_limits)
      : ConnectionHost(loop, its_limits),
        loop_(&loop),
        network_(&network),
        ticker_(loop),
        audit_(loop) {}

  ~ListeningClientServer() override {
    for (const auto& [id, connection] : connections_) {
      connection->Detach();
    }
  }

  Status Open(const std::string& address) {
    SPIN_ASSIGN(listener_, network_->Listen(address, [this](std::unique_ptr<Stream> stream) {
      Accept(std::move(stream));
    }));
    advertised_ = listener_->address();
    if (authenticator != nullptr) {
      Audit();
    }
    return {};
  }

  void SetAdvertised(std::string address) override { advertised_ = std::move(address); }

  [[nodiscard]] const std::string& address() const override { return listener_->address(); }
  [[nodiscard]] size_t connections() const override { return connections_.size(); }
  [[nodiscard]] size_t held_bytes() const override { return budget.held_bytes(); }

  [[nodiscard]] const RequestStats& requests() const override { return meter.stats(); }

  void Watch(std::shared_ptr<ServedConnection> connection) override {
    watched_.push_back(std::move(connection));
    if (!ticker_.running()) {
      ticker_.Start(kPulsePeriod, [this] { Tick(); });
    }
  }

  void Forget(uint64_t connection_id) override { connections_.erase(connection_id); }

  void ServeResp(uint64_t connection_id, std::unique_ptr<Stream> stream, bool admitted) override {
    if (!gateway_) {
      gateway_ = std::make_unique<RespGateway>(
          *loop_, *network_, advertised_,
          [this](std::unique_ptr<Stream> local) { Serve(std::move(local), /*admitted=*/true); },
          limits.resp_timeout, authenticator.get());
    }
    const auto connection =
        std::make_shared<RespConnection>(*this, *gateway_, connection_id, std::move(stream));
    connections_[connection_id] = connection;
    connection->Start(admitted);
  }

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
  static constexpr std::chrono::milliseconds kAuditPeriod{250};
  static constexpr uint64_t kComplaintsPerPeriod = 20;
  // So many clients past the limit are told why they are refused. The rest are just closed.
  static constexpr size_t kCourtesyConnections = 64;

  void Accept(std::unique_ptr<Stream> stream) {
    if (connections_.size() >= limits.connections + kCourtesyConnections) {
      Complain(stream->peer(), "dropped: the node is at its limit of client connections");
      return;
    }
    Serve(std::move(stream), connections_.size() < limits.connections);
  }

  void Serve(std::unique_ptr<Stream> stream, bool admitted) {
    const auto connection =
        std::make_shared<ClientConnection>(*this, ++last_id_, std::move(stream));
    connections_.emplace(last_id_, connection);
    connection->Start(admitted);
  }

  // Closes the connections of users who have been removed or changed.
  void Audit() {
    audit_.Start(kAuditPeriod, [this] { Audit(); });
    if (authenticator->Refresh()) {
      for (const auto& [id, connection] : std::map(connections_)) {
        connection->CloseIfLapsed();
      }
    }
  }

  void Tick() {
    for (auto& connection : std::exchange(watched_, {})) {
      if (connection->Tick()) {
        Watch(std::move(connection));
      }
    }
  }

  Loop* loop_;
  Network* network_;
  std::unique_ptr<Listener> listener_;
  std::string advertised_;
  uint64_t last_id_ = 0;
  std::map<uint64_t, std::shared_ptr<ServedConnection>> connections_;
  std::vector<std::shared_ptr<ServedConnection>> watched_;  // Idle connections cost no time.
  std::unique_ptr<RespGateway> gateway_;                    // Made for the first RESP client.
  Timer ticker_;
  Timer audit_;
  Instant complaints_renewed_;
  uint64_t complaints_ = 0;
};

}  // namespace

Result<std::unique_ptr<ClientServer>> ClientServer::Listen(
    Loop& loop, Network& network, const std::string& address, Uuid cluster, Service& service,
    const ClientLimits& limits, const AuthenticatorFactory& authenticator) {
  auto server = std::make_unique<ListeningClientServer>(loop, network, limits);
  server->service = &service;
  server->cluster = cluster;
  server->authenticator = authenticator ? authenticator(loop) : nullptr;
  SPIN_TRY(server->Open(address));
  return server;
}

}  // namespace spinnaker
