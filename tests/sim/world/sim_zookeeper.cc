#include "tests/sim/world/sim_zookeeper.h"

#include <algorithm>
#include <utility>

namespace spinnaker::sim {
namespace {

constexpr Delay kReconnectDelay{std::chrono::milliseconds(2), std::chrono::milliseconds(300)};
constexpr Delay kLateLanding{std::chrono::milliseconds(1), std::chrono::milliseconds(800)};

std::string ParentZnode(const std::string& path) {
  return path.substr(0, std::max<size_t>(path.rfind('/'), 1));
}

tl::unexpected<Error> NoSuchZnode(const std::string& path) {
  return Fail(Code::kNotFound, "no znode " + path);
}

}  // namespace

// Requests reach the server in order, and so do answers and notices the client.
class SimZooKeeper::Client final : public Coordinator {
 public:
  Client(SimZooKeeper& server, SimLoop& loop, std::string host)
      : server_(&server), world_(server.world_), loop_(&loop), host_(std::move(host)) {
    server_->clients_.push_back(this);
    Reconnect();
  }

  ~Client() override {
    std::erase(server_->clients_, this);
    if (attached_ && !loop_->halted()) {
      server_->sessions_.at(session_).client = nullptr;
      server_->EndSession(session_);
    } else if (attached_) {
      server_->Detach(session_);
    }
  }

  void SetObserver(Observer* observer) override { observer_ = observer; }
  [[nodiscard]] bool connected() const override { return connected_; }
  [[nodiscard]] const std::string& address() const override { return address_; }

  void Get(const std::string& path, bool watch, Answer<Znode> answer) override {
    Call(std::move(answer),
         [=](SimZooKeeper& server, SessionId id) { return server.Get(id, path, watch); });
  }

  void List(const std::string& path, bool watch, Answer<std::vector<std::string>> answer) override {
    Call(std::move(answer),
         [=](SimZooKeeper& server, SessionId id) { return server.List(id, path, watch); });
  }

  void Create(const std::string& path, std::string data, bool ephemeral,
              Answer<void> answer) override {
    Call(std::move(answer), [=, data = std::move(data)](SimZooKeeper& server, SessionId id) {
      return server.Create(ephemeral ? id : 0, path, data);
    });
  }

  void Set(const std::string& path, std::string data, int32_t version,
           Answer<void> answer) override {
    Call(std::move(answer), [=, data = std::move(data)](SimZooKeeper& server, SessionId) {
      return server.Set(path, data, version);
    });
  }

  void Delete(const std::string& path, Answer<void> answer) override {
    Call(std::move(answer), [=](SimZooKeeper& server, SessionId) { return server.Delete(path); });
  }

  [[nodiscard]] const std::string& host() const { return host_; }

  void NoteChange(const std::string& path) {
    Tell([this, path] {
      if (observer_ != nullptr) {
        observer_->OnChanged(path);
      }
    });
  }

  void Disconnect() {
    if (std::exchange(attached_, false)) {
      ++connection_;
      detached_at_ = world_->now();
      server_->Detach(session_);
      NoteConnection(false);
    }
    world_->After(kReconnectDelay, lifetime_.Bind([this] { Reconnect(); }));
  }

  void Review() {
    if (attached_ != server_->Reaches(host_)) {
      Disconnect();
    }
  }

 private:
  void Reconnect() {
    if (!attached_ && server_->Reaches(host_)) {
      attached_ = true;
      // It gives up on a session that may yet linger, with its ephemeral znodes.
      if (world_->now() - detached_at_ > server_->options_.session_timeout) {
        session_ = 0;
      }
      server_->Attach(*this, session_);
      NoteConnection(true);
    }
  }

  void NoteConnection(bool connected) {
    Tell([this, connected] {
      connected_ = connected;
      if (observer_ != nullptr) {
        observer_->OnConnection(connected);
      }
    });
  }

  // The delay of a message that must not overtake the one that arrives at `last`.
  Duration InOrder(Duration& last) {
    last = std::max(last, world_->now() + world_->random().Within(server_->options_.latency));
    return last - world_->now();
  }

  void Tell(Task task) {
    world_->After(InOrder(last_notice_), lifetime_.Bind([this, task = std::move(task)] {
      loop_->Post(lifetime_.Bind(task));
    }));
  }

  template <typename T, typename Operation>
  void Call(Answer<T> answer, Operation operation) {
    if (loop_->halted()) {
      return;
    }
    ++server_->requests_;
    // It holds nothing of the client, since a request outlives a process that crashes.
    const auto perform = [server = server_, id = session_, operation]() -> Result<T> {
      if (server->down_ || !server->sessions_.contains(id)) {
        return Fail(Code::kUnavailable, "the ZooKeeper session is over");
      }
      return operation(*server, id);
    };
    const auto served = std::make_shared<bool>(false);
    const Duration delay = InOrder(last_request_);
    world_->After(delay, lifetime_.Bind([=, this, sent = attached_, connection = connection_] {
      *served = true;
      Tell([answer, result = Serve<T>(sent && connection == connection_, perform)] {
        answer(result);
      });
    }));
    world_->After(delay, server_->lifetime_.Bind([served, perform, sent = attached_] {
      if (sent && !*served) {
        static_cast<void>(perform());
      }
    }));
  }

  template <typename T, typename Perform>
  Result<T> Serve(bool arrived, const Perform& perform) {
    Random& random = world_->random();
    if (arrived && !random.Chance(server_->loss_chance_)) {
      return perform();
    }
    if (arrived) {
      if (const uint64_t fate = random.Below(3); fate == 0) {
        static_cast<void>(perform());
      } else if (fate == 1) {
        world_->After(kLateLanding,
                      server_->lifetime_.Bind([perform] { static_cast<void>(perform()); }));
      }
      if (random.Chance(0.7)) {
        Disconnect();
      }
    }
    return Fail(Code::kUnavailable, "lost the connection to ZooKeeper at " + address_);
  }

  SimZooKeeper* server_;
  Scheduler* world_;
  SimLoop* loop_;
  std::string host_;
  std::string address_ = "zookeeper:2181";
  Observer* observer_ = nullptr;
  SessionId session_ = 0;
  bool attached_ = false;   // As the server sees it.
  bool connected_ = false;  // As the process has been told.
  uint64_t connection_ = 0;
  Duration detached_at_{};
  Duration last_request_{};
  Duration last_notice_{};
  Lifetime lifetime_;
};

SimZooKeeper::SimZooKeeper(Scheduler& world, SimZooKeeperOptions options)
    : world_(&world), options_(options), entries_{{"/", {}}} {}

std::unique_ptr<Coordinator> SimZooKeeper::Connect(SimLoop& loop, std::string host) {
  return std::make_unique<Client>(*this, loop, std::move(host));
}

void SimZooKeeper::SetDown(bool down) {
  if (std::exchange(down_, down) == down) {
    return;
  }
  ReviewConnections();
  for (const auto& [id, session] : sessions_) {
    StartExpiry(id);
  }
}

void SimZooKeeper::SetReachable(const std::string& host, bool reachable) {
  if (reachable) {
    unreachable_.erase(host);
  } else {
    unreachable_.insert(host);
  }
  ReviewConnections();
}

void SimZooKeeper::ExpireSessions(const std::string& host) {
  for (auto it = sessions_.begin(); it != sessions_.end();) {
    const auto& [id, session] = *it++;
    if (session.host == host) {
      EndSession(id);
    }
  }
}

void SimZooKeeper::Wipe() {
  for (Client* client : clients_) {
    client->Disconnect();
  }
  sessions_.clear();
  entries_ = {{"/", {}}};
}

std::optional<Znode> SimZooKeeper::Peek(const std::string& path) const {
  const auto found = entries_.find(path);
  return found == entries_.end() ? std::nullopt : std::optional(found->second.znode);
}

std::vector<std::string> SimZooKeeper::Children(const std::string& path) const {
  const std::string prefix = path == "/" ? path : path + "/";
  std::vector<std::string> names;
  for (auto it = entries_.upper_bound(prefix);
       it != entries_.end() && it->first.starts_with(prefix); ++it) {
    if (it->first.find('/', prefix.size()) == std::string::npos) {
      names.push_back(it->first.substr(prefix.size()));
    }
  }
  return names;
}

bool SimZooKeeper::Reaches(const std::string& host) const {
  return !down_ && !unreachable_.contains(host);
}

void SimZooKeeper::Attach(Client& client, SessionId& id) {
  if (!sessions_.contains(id)) {
    id = ++last_session_;
  }
  Session& session = sessions_[id];
  session.host = client.host();
  session.client = &client;
}

void SimZooKeeper::Detach(SessionId id) {
  Session& session = sessions_.at(id);
  session.client = nullptr;
  session.data_watches.clear();
  session.child_watches.clear();
  StartExpiry(id);
}

void SimZooKeeper::StartExpiry(SessionId id) {
  const uint64_t silence = ++sessions_.at(id).silences;
  world_->After(options_.session_timeout, lifetime_.Bind([this, id, silence] {
    const auto found = sessions_.find(id);
    if (!down_ && found != sessions_.end() && found->second.client == nullptr &&
        found->second.silences == silence) {
      EndSession(id);
    }
  }));
}

void SimZooKeeper::EndSession(SessionId id) {
  if (Client* client = sessions_.at(id).client) {
    client->Disconnect();
  }
  sessions_.erase(id);
  for (auto it = entries_.begin(); it != entries_.end();) {
    const auto& [path, entry] = *it++;
    if (entry.owner == id) {
      SPIN_CHECK(Delete(std::string(path)));
    }
  }
}

void SimZooKeeper::ReviewConnections() {
  for (Client* client : clients_) {
    client->Review();
  }
}

Result<Znode> SimZooKeeper::Get(SessionId id, const std::string& path, bool watch) {
  const std::optional<Znode> znode = Peek(path);
  if (!znode) {
    return NoSuchZnode(path);
  }
  if (watch) {
    sessions_.at(id).data_watches.insert(path);
  }
  return *znode;
}

Result<std::vector<std::string>> SimZooKeeper::List(SessionId id, const std::string& path,
                                                    bool watch) {
  if (!entries_.contains(path)) {
    return NoSuchZnode(path);
  }
  if (watch) {
    sessions_.at(id).child_watches.insert(path);
  }
  return Children(path);
}

Status SimZooKeeper::Create(SessionId owner, const std::string& path, const std::string& data) {
  const auto parent = entries_.find(ParentZnode(path));
  if (parent == entries_.end()) {
    return NoSuchZnode(ParentZnode(path));
  }
  SPIN_CHECK(parent->second.owner == 0);
  if (!entries_.emplace(path, Entry{{data, 0}, owner}).second) {
    return Fail(Code::kExists, "znode " + path + " exists");
  }
  if (spy_) {
    spy_(path, data);
  }
  Fire(&Session::child_watches, ParentZnode(path));
  return {};
}

Status SimZooKeeper::Set(const std::string& path, const std::string& data, int32_t version) {
  const auto found = entries_.find(path);
  if (found == entries_.end()) {
    return NoSuchZnode(path);
  }
  Znode& znode = found->second.znode;
  if (version != -1 && version != znode.version) {
    return Fail(Code::kConflict, "znode " + path + " has another version");
  }
  znode = {data, znode.version + 1};
  if (spy_) {
    spy_(path, data);
  }
  Fire(&Session::data_watches, path);
  return {};
}

Status SimZooKeeper::Delete(const std::string& path) {
  if (!Children(path).empty()) {
    return Fail(Code::kConflict, "znode " + path + " has children");
  }
  if (entries_.erase(path) == 0) {
    return NoSuchZnode(path);
  }
  Fire(&Session::data_watches, path);
  Fire(&Session::child_watches, path);
  Fire(&Session::child_watches, ParentZnode(path));
  return {};
}

void SimZooKeeper::Fire(std::set<std::string> Session::* watches, const std::string& path) {
  for (auto& [id, session] : sessions_) {
    if ((session.*watches).erase(path) > 0 && session.client != nullptr) {
      session.client->NoteChange(path);
    }
  }
}

}  // namespace spinnaker::sim
