#include "tools/node/node.h"

#include <algorithm>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "coord/membership.h"
#include "engine/base/lifetime.h"
#include "engine/base/logging.h"
#include "engine/base/rare_path.h"
#include "tools/node/admin.h"
#include "tools/node/client_server.h"
#include "tools/node/identity.h"
#include "tools/node/peers.h"
#include "tools/node/shard.h"

// A start goes: inspect, listen, register, recover, force the vows, save the identity, serve, join.
// Registering comes before recovery so that a stale copy is refused before it touches the log. A
// node that has run before goes on without it if ZooKeeper is away, and joins its peers later.
namespace spinnaker {
namespace {

using std::chrono::milliseconds;

constexpr milliseconds kLongestTick{10};
constexpr milliseconds kShortestTick{1};
constexpr milliseconds kMembershipRetry{250};
constexpr std::chrono::seconds kLongestStop{10};

class RunningNode final : public Node,
                          private Service,
                          private Membership::Host,
                          private Coordinator::Observer {
 public:
  RunningNode(const NodeEnvironment& environment, NodeOptions options, Events events,
              Inspection inspection)
      : environment_(environment),
        loop_(*environment.loop),
        options_(std::move(options)),
        events_(std::move(events)),
        inspection_(std::move(inspection)),
        identity_(inspection_.identity) {}

  ~RunningNode() override {
    if (environment_.coordinator != nullptr) {
      environment_.coordinator->SetObserver(nullptr);
    }
  }

  Status Begin() {
    identity_.in_use = true;
    if (!identity_.alone()) {
      peers_.emplace(loop_, *environment_.transport, options_.replica);
      SPIN_TRY(peers_->Listen(options_.peer_listen));
      membership_.emplace(*environment_.coordinator, identity_.member,
                          static_cast<Membership::Host&>(*this));
      environment_.coordinator->SetObserver(this);
    }
    if (identity_.member.id != kNoNode) {
      SPIN_TRY(ListenForClients());
    }
    if (identity_.alone()) {
      ClaimAndRecover(/*rebuilt=*/false);
    } else {
      const Duration patience = identity_.established
                                    ? std::min(options_.join_timeout, 2 * options_.replica.silence)
                                    : options_.join_timeout;
      deadline_.Start(patience, [this] { OnJoinTimeout(); });
      RetryMembership();
    }
    return {};
  }

  void Stop() override {
    if (phase_ < Phase::kServing) {
      Halt({});
    } else if (phase_ == Phase::kServing) {
      phase_ = Phase::kStopping;
      deadline_.Start(kLongestStop, [this] {
        Halt(Fail(Code::kIo, "the disks did not finish their writes, so the stop was not clean"));
      });
      std::vector<RangeId> led;
      for (const auto& [id, range] : shard_->ranges()) {
        if (range->replica().leads()) {
          led.push_back(id);
        }
        range->Retire();
      }
      AwaitSuccessors(led, loop_.Now() + options_.replica.lease);
    }
  }

 private:
  enum class Phase : uint8_t { kRegistering, kRecovering, kServing, kStopping, kStopped };

  Status ListenForClients() {
    SPIN_ASSIGN(clients_,
                ClientServer::Listen(loop_, *environment_.network, options_.listen,
                                     identity_.member.map.cluster, *this, options_.clients));
    addresses_[identity_.member.id] =
        options_.advertise.empty() ? clients_->address() : options_.advertise;
    return {};
  }

  void RetryMembership() {
    membership_->Retry();
    membership_timer_.Start(kMembershipRetry, [this] { RetryMembership(); });
  }

  void OnJoinTimeout() {
    if (!identity_.established || membership_->state() == Membership::State::kForeign) {
      Halt(Fail(membership_->Trouble()));
      return;
    }
    SPIN_RARE("node.started_without_coordinator");
    Warn("{}. Until then this node serves only timeline reads", membership_->Trouble().message);
    ClaimAndRecover(/*rebuilt=*/true);
  }

  void ClaimAndRecover(bool rebuilt) {
    phase_ = Phase::kRecovering;
    deadline_.Stop();
    const auto recover = [this, rebuilt] {
      if (const Status recovered = Recover(rebuilt); !recovered) {
        shard_.reset();
        Halt(recovered);
      }
    };
    if (inspection_.log_is_claimed) {
      loop_.Defer(lifetime_.Bind(recover));
    } else {
      Persist(recover);  // The identity names the log before the log names the directory.
    }
  }

  Status Recover(bool rebuilt) {
    BlockDevice& device = *environment_.log_device;
    if (!inspection_.log_is_claimed) {
      SPIN_TRY(ClaimLog(device, {identity_.member.directory, identity_.member.name}));
    }
    shard_.emplace(ShardContext{.loop = loop_,
                                .options = options_,
                                .self = identity_.member,
                                .peers = peers_ ? &*peers_ : nullptr,
                                .coordinator = environment_.coordinator,
                                .membership = membership_ ? &*membership_ : nullptr,
                                .halt = [this](const Error& error) { Halt(Fail(error)); }});
    SPIN_TRY(shard_->Recover(*environment_.files, device,
                             {.first_life = !identity_.established && !rebuilt,
                              .copied_in_use = inspection_.copied_in_use,
                              .has_peers = identity_.HasPeers()}));
    shard_->SaveVowsOfRunning(true, lifetime_.Bind([this] {
      identity_.established = true;
      identity_.fingerprint = inspection_.fingerprint;
      Persist([this] { Serve(); });
    }));
    return {};
  }

  void Serve() {
    phase_ = Phase::kServing;
    JoinPeers();
    Tick();
    events_.ready(clients_->address());
  }

  void JoinPeers() {
    if (phase_ == Phase::kServing && registered_) {
      peers_->Start(identity_.member, *shard_);
    }
  }

  void Tick() {
    const Instant now = loop_.Now();
    if (peers_) {
      peers_->Tick(now);
    }
    shard_->Tick(now);
    const Duration period = std::min(options_.replica.commit_period, options_.replica.heartbeat);
    tick_timer_.Start(std::clamp<Duration>(period, kShortestTick, kLongestTick),
                      [this] { Tick(); });
  }

  // Stays a moment after it has resigned, to send its clients on to the new leaders.
  void AwaitSuccessors(const std::vector<RangeId>& led, Instant patience_ends) {
    const auto unsettled = [&](RangeId id) {
      const Range& range = *shard_->Find(id);
      return range.replica().leads() ||
             (range.replica().leader() == kNoNode && range.route().cohort.size() > 1 &&
              loop_.Now() < patience_ends);
    };
    if (std::ranges::any_of(led, unsettled)) {
      stop_timer_.Start(kShortestTick, [=, this] { AwaitSuccessors(led, patience_ends); });
      return;
    }
    if (peers_) {
      peers_->Stop();
    }
    shard_->SaveVowsOfRunning(false, lifetime_.Bind([this] {
      identity_.in_use = false;
      Persist([this] { Halt({}); });
    }));
  }

  // Nothing more is acked or answered from now on.
  void Halt(const Status& status) {
    if (std::exchange(phase_, Phase::kStopped) == Phase::kStopped) {
      return;
    }
    lifetime_.Renew();
    for (Timer* timer : {&tick_timer_, &membership_timer_, &stop_timer_, &deadline_}) {
      timer->Stop();
    }
    loop_.Defer(lifetime_.Bind([this, status] {
      if (peers_) {
        peers_->Stop();
      }
      const auto stopped = events_.stopped;
      stopped(status);
    }));
  }

  // Saves the identity as it is now, after any earlier save, and then runs `then`.
  void Persist(Task then) {
    awaiting_save_.push_back(std::move(then));
    if (!saving_) {
      SaveInBackground();
    }
  }

  void SaveInBackground() {
    saving_ = true;
    const auto status = std::make_shared<Status>();
    loop_.Offload(
        Lane::kQuick,
        [status, files = environment_.files, directory = options_.data_dir, identity = identity_] {
          *status = SaveIdentity(*files, directory, identity);
        },
        lifetime_.Bind([this, status, waiters = std::exchange(awaiting_save_, {})] {
          if (!*status) {
            Halt(*status);
          }
          for (const Task& waiter : waiters) {
            if (phase_ != Phase::kStopped) {
              waiter();
            }
          }
          saving_ = false;
          if (!awaiting_save_.empty() && phase_ != Phase::kStopped) {
            SaveInBackground();
          }
        }));
  }

  // Service
  void Handle(const Request& request, const Caller& caller) override {
    if (std::holds_alternative<RoutesRequest>(request)) {
      AnswerRoutes(caller);
    } else if (phase_ != Phase::kServing && phase_ != Phase::kStopping) {
      caller.Answer({.outcome = Outcome::kRetry, .text = "the node is starting or stopping"});
    } else if (const auto* admin = std::get_if<AdminRequest>(&request)) {
      HandleAdmin({options_, identity_.member, *shard_, peers_ ? &*peers_ : nullptr,
                   membership_ ? &*membership_ : nullptr, registered_ || identity_.alone()},
                  *admin, caller);
    } else {
      shard_->Handle(request, caller);
    }
  }

  void AnswerRoutes(const Caller& caller) {
    RoutingTable routes = identity_.member.map;
    for (NodeRoute& node : routes.nodes) {
      node.address = addresses_[node.id];
    }
    for (RangeRoute& route : routes.ranges) {
      if (const Range* range = shard_ ? shard_->Find(route.id) : nullptr) {
        route.leader = range->replica().leader();
      }
    }
    std::string text;
    Encoder out(text);
    routes.EncodeTo(out);
    caller.Answer({.text = text});
  }

  // Membership::Host
  uint64_t NewToken() override { return loop_.Random(); }

  void Save(const Member& member, std::function<void()> saved) override {
    identity_.member = member;
    if (const Status listening = clients_ ? Status() : ListenForClients(); !listening) {
      Halt(listening);
    } else if (phase_ < Phase::kStopping) {
      Persist(std::move(saved));
    }
  }

  void FillInAddresses(Registration& registration) override {
    registration.client_address = addresses_[identity_.member.id];
    registration.peer_address =
        options_.peer_advertise.empty() ? peers_->address() : options_.peer_advertise;
  }

  void OnRegistered(bool rebuilt) override {
    registered_ = true;
    if (phase_ == Phase::kRegistering) {
      ClaimAndRecover(rebuilt);
    }
    JoinPeers();
  }

  void OnRefused(const Error& error) override { Halt(Fail(error)); }

  void OnPeer(NodeId node, const Registration& registration) override {
    addresses_[node] = registration.client_address;
    peers_->OnRegistration(node, registration);
  }

  // Coordinator::Observer
  void OnConnection(bool connected) override {
    membership_->OnConnection(connected);
    if (connected && shard_) {
      for (const auto& [id, range] : shard_->ranges()) {
        range->OnRoundChanged();
      }
    }
  }

  void OnChanged(const std::string& path) override {
    const std::optional<RangeId> id = RangeOfPath(path);
    if (!id) {
      membership_->OnChanged(path);
    } else if (Range* range = shard_ ? shard_->Find(*id) : nullptr) {
      range->OnRoundChanged();
    }
  }

  const NodeEnvironment environment_;
  Loop& loop_;
  const NodeOptions options_;
  const Events events_;
  Inspection inspection_;
  Identity& identity_;
  Phase phase_ = Phase::kRegistering;
  bool registered_ = false;
  bool saving_ = false;
  std::vector<Task> awaiting_save_;
  std::map<NodeId, std::string> addresses_;  // For clients.

  std::optional<Peers> peers_;
  std::optional<Membership> membership_;
  std::optional<Shard> shard_;
  std::unique_ptr<ClientServer> clients_;

  Timer tick_timer_{loop_};
  Timer membership_timer_{loop_};
  Timer stop_timer_{loop_};
  Timer deadline_{loop_};
  Lifetime lifetime_;
};

}  // namespace

Result<std::unique_ptr<Node>> Node::Start(const NodeEnvironment& environment,
                                          const NodeOptions& options, Events events) {
  SPIN_ASSIGN(Inspection inspection, Inspect(environment, options));
  auto node =
      std::make_unique<RunningNode>(environment, options, std::move(events), std::move(inspection));
  SPIN_TRY(node->Begin());
  return node;
}

}  // namespace spinnaker
