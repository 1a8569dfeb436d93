#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <set>
#include <string>
#include <vector>

#include "coord/coordinator.h"
#include "engine/base/lifetime.h"
#include "tests/sim/world/sim_loop.h"

namespace spinnaker::sim {

struct SimZooKeeperOptions {
  Delay latency{std::chrono::microseconds(100), std::chrono::milliseconds(3)};
  Duration session_timeout = std::chrono::seconds(4);
};

// ZooKeeper at the level of znodes. It outlives its clients.
class SimZooKeeper {
 public:
  explicit SimZooKeeper(Scheduler& world, SimZooKeeperOptions options = {});

  // Destroying the client closes its session, unless `loop` has been halted: the ephemeral znodes
  // of a crashed process stay until its session expires.
  std::unique_ptr<Coordinator> Connect(SimLoop& loop, std::string host = "127.0.0.1");

  // While it is down, no session expires.
  void SetDown(bool down);
  void SetReachable(const std::string& host, bool reachable);
  void ExpireSessions(const std::string& host);

  // The chance that a call ends in kUnavailable. Its request was lost, or its reply, or the change
  // lands after the answer.
  void SetLossChance(double chance) { loss_chance_ = chance; }

  // It comes back with no znodes and no sessions.
  void Wipe();

  [[nodiscard]] std::optional<Znode> Peek(const std::string& path) const;
  [[nodiscard]] std::vector<std::string> Children(const std::string& path) const;
  [[nodiscard]] uint64_t requests() const { return requests_; }  // That clients have made.

  // Hears of each znode that is created or set, at that instant.
  using Spy = std::function<void(const std::string& path, const std::string& data)>;
  void SetSpy(Spy spy) { spy_ = std::move(spy); }

 private:
  class Client;
  using SessionId = uint64_t;

  struct Entry {
    Znode znode;
    SessionId owner = 0;
  };

  struct Session {
    std::string host;
    Client* client = nullptr;  // Null while it has no connection.
    uint64_t silences = 0;     // Tells one spell without a connection from the next.
    std::set<std::string> data_watches;
    std::set<std::string> child_watches;
  };

  [[nodiscard]] bool Reaches(const std::string& host) const;
  void Attach(Client& client, SessionId& id);
  void Detach(SessionId id);
  void StartExpiry(SessionId id);
  void EndSession(SessionId id);
  void ReviewConnections();

  Result<Znode> Get(SessionId id, const std::string& path, bool watch);
  Result<std::vector<std::string>> List(SessionId id, const std::string& path, bool watch);
  Status Create(SessionId owner, const std::string& path, const std::string& data);
  Status Set(const std::string& path, const std::string& data, int32_t version);
  Status Delete(const std::string& path);
  void Fire(std::set<std::string> Session::* watches, const std::string& path);

  Scheduler* world_;
  SimZooKeeperOptions options_;
  std::map<std::string, Entry> entries_;
  std::map<SessionId, Session> sessions_;
  std::vector<Client*> clients_;
  SessionId last_session_ = 0;
  bool down_ = false;
  std::set<std::string> unreachable_;
  double loss_chance_ = 0;
  uint64_t requests_ = 0;
  Spy spy_;
  Lifetime lifetime_;
};

}  // namespace spinnaker::sim
