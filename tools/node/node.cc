#include "tools/node/node.h"

#include <algorithm>
#include <map>
#include <optional>
#include <utility>
#include <vector>

#include "coord/map_keeper.h"
#include "coord/membership.h"
#include "engine/base/lifetime.h"
#include "engine/base/logging.h"
#include "engine/base/rare_path.h"
#include "tools/node/admin/admin.h"
#include "tools/node/admin/stats.h"
#include "tools/node/control/identity_saver.h"
#include "tools/node/control/inventory.h"
#include "tools/node/control/recovery.h"
#include "tools/node/control/shards.h"

// A start goes: inspect, listen, register, recover, force the hard state, save the identity, serve,
// join. Registering comes before recovery so that a stale copy is refused before it touches the
// log. A node that has run before goes on without it if ZooKeeper is away, and joins its peers
// later.
namespace spinnaker {
namespace {

constexpr std::chrono::milliseconds kChorePeriod{250};
constexpr std::chrono::seconds kLongestStop{10};

class RunningNode final : public Node,
                          private Control,
                          private Membership::Host,
                          private MapKeeper::Host,
                          private Coordinator::Observer {
 public:
  RunningNode(const NodeEnvironment& environment, NodeOptions options, Events events,
              Inspection inspection)
      : environment_(environment),
        options_(std::move(options)),
        events_(std::move(events)),
        inspection_(std::move(inspection)) {
    stopped_cleanly_ = !std::exchange(identity_.in_use, true);
    if (identity_.member.id == kNoNode) {
      Register();  // Only ZooKeeper can say which cluster it is to listen for.
    } else if (identity_.standalone()) {
      Listen([this] { Recover(/*rebuilt=*/false); });
    } else {
      Listen([this] { Register(); });
    }
  }

  ~RunningNode() override {
    if (membership_) {
      environment_.coordinator->SetObserver(nullptr);
    }
  }

  void Stop() override {
    if (phase_ == Phase::kRecovering && options_.replica.durability == Durability::kMemory) {
      stop_when_recovered_ = true;  // Its hard state may say that it runs, and this is no crash.
    } else if (phase_ < Phase::kServing) {
      Halt({});
    } else if (phase_ == Phase::kServing) {
      phase_ = Phase::kStopping;
      deadline_.Start(kLongestStop, [this] {
        Halt(Fail(Code::kIo, "the disks did not finish their writes, so the stop was not clean"));
      });
      shards_.Gather(&Shard::Stop, Then([this] {
        identity_.in_use = false;
        saver_.Save([this](const Status& saved) { Halt(saved); });
      }));
    }
  }

  void Measure(std::function<void(NodeStats)> done) override {
    MeasureShards(shards_, {view_, phase_ >= Phase::kStopping}, std::move(done));
  }

 private:
  enum class Phase : uint8_t { kRegistering, kRecovering, kServing, kStopping, kStopped };

  // The next step of a start or a stop, unless this one fails.
  Shards::Done Then(Task next) {
    return lifetime_.Bind([this, next = std::move(next)](const Status& status) {
      if (status) {
        next();
      } else {
        Halt(Fail(ExplainRefusal(status.error(), identity_, options_)));
      }
    });
  }

  void Listen(Task listening) {
    ShareView();
    const auto found = std::make_shared<std::vector<Shard::Addresses>>(shards_.size());
    shards_.Gather(
        [found](Shard& shard, const Shards::Done& done) {
          done(shard.Listen().map([&](const Shard::Addresses& addresses) {
            (*found)[shard.context().index] = addresses;
          }));
        },
        Then([this, found, listening = std::move(listening)] {
          Registration& own = registrations_[identity_.member.id] = {.rack = options_.rack};
          for (const Shard::Addresses& addresses : *found) {
            own.client_addresses.push_back(addresses.client);
            own.peer_addresses.push_back(addresses.peer);
          }
          ShareView();
          listening();
        }));
  }

  void Register() {
    membership_.emplace(*environment_.coordinator, identity_.member,
                        static_cast<Membership::Host&>(*this));
    environment_.coordinator->SetObserver(this);
    const Duration patience = identity_.established
                                  ? std::min(options_.join_timeout, 2 * options_.replica.silence)
                                  : options_.join_timeout;
    deadline_.Start(patience, [this] { OnJoinTimeout(); });
    DoChores();
  }

  void OnJoinTimeout() {
    if (!identity_.established || membership_->state() == Membership::State::kForeign) {
      Halt(Fail(membership_->Trouble()));
      return;
    }
    SPIN_RARE("node.started_without_coordinator");
    Warn("{}. Until then this node serves only timeline reads", membership_->Trouble().message);
    Recover(/*rebuilt=*/true);
  }

  void Recover(bool rebuilt) {
    phase_ = Phase::kRecovering;
    deadline_.Stop();
    const bool has_peers = identity_.HasPeers();
    const Provenance provenance{
        .first_life = !identity_.established && !rebuilt,
        .copied_in_use = inspection_.copied_in_use,
        .log_is_vouched = identity_.log_is_vouched,
        .stopped_cleanly = stopped_cleanly_,
        .only_copy = environment_.transport == nullptr || (!has_peers && options_.salvage)};
    if (provenance.first_life) {
      identity_.history.unknown_through = {};
    }
    const Task recover = [this, provenance, survives_damage = has_peers || options_.salvage] {
      const Shards::Done recovered = Then([this] { Establish(); });
      const Result<std::vector<RangeId>> ranges =
          PrepareRecovery(environment_, options_, inspection_);
      if (!ranges) {
        recovered(Fail(ranges.error()));
        return;
      }
      ShareView();
      shards_.Gather(
          [=](Shard& shard, const Shards::Done& done) {
            shard.Recover(*ranges, provenance, survives_damage, done);
          },
          recovered);
    };
    if (inspection_.log_is_claimed) {
      recover();
    } else {
      saver_.Save(Then(recover));  // The identity names the log before the log names it.
    }
  }

  void Establish() {
    identity_.established = true;
    identity_.log_is_vouched = true;
    identity_.fingerprint = inspection_.fingerprint;
    saver_.Save(Then([this] {
      const auto serve = [](Shard& shard, const Shards::Done& done) {
        shard.Serve();
        done({});
      };
      shards_.Gather(
          serve, Then([this] {
            phase_ = Phase::kServing;
            DoChores();
            if (stop_when_recovered_) {
              Stop();
            } else if (!removed_) {
              announced_ = true;
              events_.ready(registrations_[identity_.member.id].client_addresses.front());
            }
          }));
    }));
  }

  void DoChores() {
    chores_.Start(kChorePeriod, [this] { DoChores(); });
    if (membership_ && !removed_) {
      membership_->Retry();
    }
    if (phase_ != Phase::kServing) {
      return;
    }
    saver_.RetryFormat();
    FollowMap();
    if (removed_ && inventory_.empty()) {
      const std::string farewell = fmt::format(
          "node {} has been removed from the cluster, and its replicas have been deleted",
          options_.name);
      Info("{}", farewell);
      Halt(announced_ ? Status()
                      : Fail(Code::kInvalid, farewell + "; to use it again, run `spin-admin node "
                                                        "add` and start it on an empty directory"));
    }
  }

  void FollowMap() {
    if (phase_ != Phase::kServing || !(view_->coordinator_up || removed_)) {
      return;
    }
    inventory_.Reconcile(identity_.member.map, identity_.member.id);
    const NodeRoute* self = identity_.member.map.FindNode(identity_.member.id);
    if ((membership_ && membership_->format_was_lost()) ||
        (self != nullptr && self->upgrading && saver_.format() == identity_.member.map.format)) {
      map_keeper_.ReportFormat(identity_.member.id, saver_.format());
    }
    // One node is enough, and more would do no harm.
    const bool departed = self != nullptr && self->leaving && inventory_.empty();
    if (departed || (self != nullptr && !live_.empty() && *live_.begin() == self->id)) {
      map_keeper_.Tidy(departed ? self->id : kNoNode);
    }
  }

  void ShareView() {
    view_due_ = false;
    view_ = std::make_shared<const ClusterView>(
        ClusterView{Decorate(identity_.member.map), registrations_, identity_.member.id,
                    identity_.member.incarnation, registered_ || identity_.standalone(),
                    membership_ ? membership_->state() == Membership::State::kConnected && !removed_
                                : identity_.standalone(),
                    saver_.format()});
    shards_.RunOnAll([view = view_](Shard& shard) { shard.SetView(view); });
    FollowMap();
  }

  void ShareViewSoon() {
    if (view_ && !std::exchange(view_due_, true)) {
      loop_.Defer(lifetime_.Bind([this] { ShareView(); }));
    }
  }

  void OnFormatSaved() {
    Info("format version {} is active", Raw(saver_.format()));
    ShareView();
  }

  // Control
  void Halt(const Status& status) override {
    if (std::exchange(phase_, Phase::kStopped) == Phase::kStopped) {
      return;
    }
    lifetime_.Renew();
    chores_.Stop();
    deadline_.Stop();
    shards_.Close([stopped = events_.stopped, status] { stopped(status); });
  }

  void Administer(const std::string& command, const std::string& arguments,
                  const AdminReply& reply) override {
    if (phase_ == Phase::kServing || phase_ == Phase::kStopping) {
      HandleAdmin(
          {options_, view_, shards_, map_keeper_, membership_ ? &*membership_ : nullptr, live_},
          command, arguments, reply);
    } else {
      reply(Fail(Code::kUnavailable, "the node is starting or stopping"));
    }
  }

  Znodes& znodes() override { return *environment_.coordinator; }
  MapKeeper& map_keeper() override { return map_keeper_; }
  Inventory& inventory() override { return inventory_; }

  // MapKeeper::Host
  [[nodiscard]] const RoutingTable& map() const override { return identity_.member.map; }
  [[nodiscard]] const std::set<NodeId>& live_nodes() const override { return live_; }

  [[nodiscard]] RoutingTable Decorate(RoutingTable map) const override {
    for (NodeRoute& node : map.nodes) {
      const auto found = registrations_.find(node.id);
      if (found != registrations_.end() && !found->second.client_addresses.empty()) {
        const std::vector<std::string>& addresses = found->second.client_addresses;
        node.address = addresses.front();
        node.shard_addresses.assign(addresses.begin() + 1, addresses.end());
        node.rack = found->second.rack;
      }
    }
    return map;
  }

  void SaveOwnMap(RoutingTable map, Task saved) override {
    const bool upgrade = map.format_state() != identity_.member.map.format_state();
    identity_.member.map = std::move(map);
    ShareViewSoon();
    if (upgrade) {
      SaveMember(saved);  // Nothing acts on it until it is durable, so it can wait for the disk.
    } else {
      SaveIfRunning(Then(std::move(saved)));
    }
  }

  void SaveIfRunning(Shards::Done done) {
    if (phase_ < Phase::kStopping) {
      saver_.Save(std::move(done));
    }
  }

  // Membership::Host
  uint64_t NewToken() override { return loop_.Random(); }

  void Save(const Member& member, std::function<void()> saved) override {
    const bool first = identity_.member.id == kNoNode;
    identity_.member = member;
    if (first) {
      Listen([this, saved] { SaveMember(saved); });
    } else {
      SaveMember(saved);
    }
  }

  // Once the node runs, a full disk is no reason to stop. But it must not register before the
  // directory can tell that start from another's.
  void SaveMember(const Task& saved) {
    SaveIfRunning(lifetime_.Bind([this, saved](const Status& status) {
      if (status) {
        saved();
      } else if (phase_ == Phase::kServing) {
        loop_.After(kChorePeriod, lifetime_.Bind([this, saved] { SaveMember(saved); }));
      } else {
        Halt(status);
      }
    }));
  }

  void FillInAddresses(Registration& registration) override {
    const Registration& own = registrations_[identity_.member.id];
    registration.client_addresses = own.client_addresses;
    registration.peer_addresses = own.peer_addresses;
    registration.rack = own.rack;
  }

  void OnRegistered(bool rebuilt) override {
    registered_ = true;
    ShareViewSoon();
    if (phase_ == Phase::kRegistering) {
      Recover(rebuilt);
    }
  }

  void OnRefused(const Error& error) override { Halt(Fail(error)); }

  void OnRemoved() override {
    SPIN_RARE("node.removed");
    removed_ = true;
    ShareViewSoon();
    if (phase_ == Phase::kRegistering) {
      Recover(/*rebuilt=*/true);
    }
  }

  void OnStateChanged() override { ShareViewSoon(); }

  void OnMap(const RoutingTable& map) override {
    identity_.member.map = map;
    ShareViewSoon();
    if (phase_ == Phase::kServing) {
      saver_.Save([](const Status& /*only_a_cache*/) {});
    }
  }

  void OnLive(const std::set<NodeId>& nodes) override { live_ = nodes; }

  void OnPeer(NodeId node, const Registration& registration) override {
    if (std::exchange(registrations_[node], registration) != registration) {
      ShareViewSoon();
    }
  }

  // Coordinator::Observer
  void OnConnection(bool connected) override { membership_->OnConnection(connected); }

  void OnChanged(const std::string& path) override {
    const std::optional<RangeId> id = RangeOfPath(path);
    if (!id) {
      membership_->OnChanged(path);
      return;
    }
    shards_.RunOn(*id, [id](Shard& shard) {
      if (Range* range = shard.Find(*id)) {
        range->election().OnRoundChanged();
      }
    });
  }

  const NodeEnvironment environment_;
  Loop& loop_ = *environment_.loop;
  const NodeOptions options_;
  const Events events_;
  Inspection inspection_;
  Identity& identity_ = inspection_.identity;
  IdentitySaver saver_{loop_, *environment_.files, options_.data_dir, inspection_,
                       [this] { OnFormatSaved(); }};

  Phase phase_ = Phase::kRegistering;
  bool registered_ = false;
  bool announced_ = false;
  bool removed_ = false;
  bool stopped_cleanly_ = false;  // The last time.
  bool stop_when_recovered_ = false;
  std::map<NodeId, Registration> registrations_;
  std::set<NodeId> live_;
  std::shared_ptr<const ClusterView> view_;
  bool view_due_ = false;

  Mailbox mailbox_{loop_};
  Shards shards_{environment_, options_, *this, mailbox_};
  Inventory inventory_{shards_, identity_.history,
                       [this](Shards::Done done) { SaveIfRunning(std::move(done)); }};
  MapKeeper map_keeper_{environment_.coordinator, *this};
  std::optional<Membership> membership_;

  Timer chores_{loop_};
  Timer deadline_{loop_};
  Lifetime lifetime_;
};

}  // namespace

Result<std::unique_ptr<Node>> Node::Start(const NodeEnvironment& environment,
                                          const NodeOptions& options, Events events) {
  SPIN_ASSIGN(Inspection inspection, Inspect(environment, options));
  return std::make_unique<RunningNode>(environment, options, std::move(events),
                                       std::move(inspection));
}

}  // namespace spinnaker
