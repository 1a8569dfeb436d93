#include "tools/node/shard/shard.h"

#include <algorithm>
#include <set>
#include <utility>

#include "engine/base/logging.h"
#include "engine/base/text.h"
#include "tools/node/shard/remote_znodes.h"

namespace spinnaker {
namespace {

constexpr std::chrono::milliseconds kLongestTick{10};
constexpr std::chrono::milliseconds kShortestTick{1};
constexpr int kSweepsInSilence = 6;

struct Destination {
  RangeId range;  // As the client has it; 0 if it leaves that to the node.
  std::string_view key;
};

Destination DestinationOf(const Request& request) {
  if (const auto* write = std::get_if<WriteRequest>(&request)) {
    return {write->range, write->row};
  }
  if (const auto* get = std::get_if<GetRequest>(&request)) {
    return {get->consistency.range, get->row};
  }
  const auto& scan = std::get<ScanRequest>(request);
  return {scan.consistency.range, scan.from};
}

// A standalone node with one shard has nothing to gain from a split.
RangeOptions RangeOptionsOf(const ShardContext& shard, bool standalone) {
  const NodeOptions& node = shard.options;
  return {node.replica, node.data_dir, standalone && shard.count == 1 ? 0 : node.split_bytes};
}

std::string WithPort(const std::string& address, std::string_view port) {
  return address.substr(0, address.rfind(':') + 1).append(port);
}

// The first shard has the node's addresses. The others have the same hosts, and two ports each.
std::string ListenAddress(const ShardContext& shard, const std::string& first, size_t which) {
  const size_t base = shard.options.shard_port_base;
  return shard.index == 0
             ? first
             : WithPort(first,
                        std::to_string(base == 0 ? 0 : base + 2 * (shard.index - 1) + which));
}

std::string Advertised(const ShardContext& shard, const std::string& first,
                       const std::string& bound) {
  if (first.empty()) {
    return bound;
  }
  return shard.index == 0 ? first : WithPort(first, bound.substr(bound.rfind(':') + 1));
}

Outcome OutcomeOf(const Error& error) {
  if (error.code == Code::kInvalid) {
    return Outcome::kInvalid;
  }
  return error.code == Code::kUnavailable ? Outcome::kRetry : Outcome::kRefused;
}

}  // namespace

Shard::Shard(ShardContext context, const ShardEnvironment& environment, FileSystem& files)
    : context_(std::move(context)),
      environment_(environment),
      files_(files),
      shared_{context_.loop, control_, RangeOptionsOf(context_, environment.transport == nullptr)} {
  if (environment.transport != nullptr) {
    peers_ = std::make_unique<Peers>(context_.loop, *environment.transport,
                                     context_.options.replica, context_.index, context_.count,
                                     static_cast<Peers::Handler&>(*this));
    znodes_ = std::make_unique<RemoteZnodes>(context_, shared_.znode_calls_open);
    shared_.peers = peers_.get();
    shared_.znodes = znodes_.get();
  }
}

Result<Shard::Addresses> Shard::Listen() {
  const NodeOptions& options = context_.options;
  ClientLimits limits = options.clients;
  limits.total_bytes /= context_.count;
  SPIN_ASSIGN(clients_, ClientServer::Listen(context_.loop, *environment_.network,
                                             ListenAddress(context_, options.listen, 0),
                                             shared_.view->routes.cluster, *this, limits,
                                             options.authenticator));
  Addresses addresses{Advertised(context_, options.advertise, clients_->address())};
  clients_->SetAdvertised(addresses.client);
  if (peers_) {
    SPIN_TRY(peers_->Listen(ListenAddress(context_, options.peer_listen, 1)));
    addresses.peer = Advertised(context_, options.peer_advertise, peers_->address());
  }
  return addresses;
}

void Shard::SetView(std::shared_ptr<const ClusterView> view) {
  const bool reconnected = view->coordinator_up && shared_.view && !shared_.view->coordinator_up;
  shared_.view = std::move(view);
  format_ = shared_.view->routes.format_state();
  for (const RangeRoute& route : shared_.view->routes.ranges) {
    if (Range* range = Find(route.id)) {
      range->SetRoute(route);
      if (reconnected) {
        range->election().OnRoundChanged();
      }
    }
  }
  UpdatePeers();
}

void Shard::UpdatePeers() {
  const ClusterView& view = *shared_.view;
  if (!peers_ || !serving_ || !view.registered) {
    return;
  }
  std::set<NodeId> neighbours;
  for (const RangeRoute& route : view.routes.ranges) {
    if (route.Involves(view.self)) {
      neighbours.insert(route.cohort.begin(), route.cohort.end());
      neighbours.insert(route.target.begin(), route.target.end());
      if (route.joining != kNoNode) {
        neighbours.insert(route.joining);
      }
    }
  }
  for (const auto& [id, range] : ranges_) {
    const std::vector<NodeId>& cohort = range->replica().latest_descriptor().cohort;
    neighbours.insert(cohort.begin(), cohort.end());
  }
  peers_->Update(shared_.view, neighbours);
}

void Shard::Serve() {
  serving_ = true;
  UpdatePeers();
  Tick();
}

void Shard::Tick() {
  const Instant now = context_.loop.Now();
  shared_.handed_over_this_tick = false;
  if (peers_) {
    peers_->Tick(now);
  }
  const ReplicaOptions& options = context_.options.replica;
  if (now >= sweep_at_) {
    sweep_at_ = now + options.silence / kSweepsInSilence;
    for (const auto& [id, range] : ranges_) {
      range->RequestTick();
    }
  }
  bool store_stalled = false;
  shared_.awake.Call([&](Range& range) {
    range.Tick(now);
    store_stalled |= !range.store().HasRoom();
  });
  WatchDisks(now, store_stalled);
  const Duration period = std::min(options.commit_period, options.heartbeat);
  tick_timer_.Start(std::clamp<Duration>(period, kShortestTick, kLongestTick), [this] { Tick(); });
}

void Shard::WatchDisks(Instant now, bool store_stalled) {
  if (log_watch_.Observe(now, log_->forcing_since())) {
    Warn(
        "slow disk: a write to the log {} has taken {} so far (slow writes since the start: {}); "
        "check the device",
        environment_.log_device->path(), FormatDuration(log_watch_.waited()),
        log_watch_.slow_waits());
  }
  if (data_watch_.Observe(now, store_stalled ? std::optional(Instant()) : std::nullopt)) {
    Warn(
        "slow disk: writes have waited {} for flushes or compactions in {} (such waits since the "
        "start: {}); check the disk, or lower the load",
        FormatDuration(data_watch_.waited()), context_.options.data_dir, data_watch_.slow_waits());
  }
}

void Shard::Stop(const Done& done) {
  stopping_ = true;
  std::vector<RangeId> led;
  for (const auto& [id, range] : ranges_) {
    if (range->replica().leads()) {
      led.push_back(id);
    }
    range->Retire();
  }
  AwaitSuccessors(led, context_.loop.Now() + context_.options.replica.lease, done);
}

// Stays a moment after it has resigned, to send its clients on to the new leaders.
void Shard::AwaitSuccessors(const std::vector<RangeId>& led, Instant patience_ends,
                            const Done& done) {
  const auto unsettled = [&](RangeId id) {
    const Replica& replica = Find(id)->replica();
    return replica.leads() ||
           (replica.leader() == kNoNode && replica.descriptor().cohort.size() > 1 &&
            context_.loop.Now() < patience_ends);
  };
  // A replica that is being opened has hard state that says that it runs.
  if (!opening_.empty() || std::ranges::any_of(led, unsettled)) {
    stop_timer_.Start(kShortestTick, [=, this] { AwaitSuccessors(led, patience_ends, done); });
    return;
  }
  stopped_ = true;
  if (peers_) {
    peers_->Stop();
  }
  SaveHardStateOfRunning(false, done);
}

void Shard::SaveHardStateOfRunning(bool running, const Done& done) {
  for (const auto& [id, range] : ranges_) {
    range->log().SaveHardStateOfRunning(running);
  }
  AfterForce(log_->Force(), [done] { done({}); });
}

void Shard::AfterForce(LogTicket ticket, Task task) {
  after_force_.emplace_back(ticket, std::move(task));
}

void Shard::Handle(const Request& request, const Caller& caller) {
  if (std::holds_alternative<RoutesRequest>(request)) {
    AnswerRoutes(caller);
    return;
  }
  if (!serving_) {
    caller.Answer({.outcome = Outcome::kRetry, .text = "the node is starting"});
    return;
  }
  if (const auto* admin = std::get_if<AdminRequest>(&request)) {
    Administer(*admin, caller);
    return;
  }
  auto [id, key] = DestinationOf(request);
  if (id == RangeId{}) {
    const RoutingTable& routes = shared_.view->routes;
    id = routes.ranges[routes.IndexOf(key)].id;
  }
  Range* range = Find(id);
  if (range == nullptr) {
    caller.Answer({.outcome = Outcome::kWrongRange});
  } else {
    range->service().Handle(request, caller);
  }
}

void Shard::AnswerRoutes(const Caller& caller) const {
  RoutingTable routes = shared_.view->routes;
  for (RangeRoute& route : routes.ranges) {
    if (const Range* range = Find(route.id)) {
      route.leader = range->replica().leader();
    }
  }
  std::string text;
  Encoder out(text);
  routes.EncodeTo(out);
  caller.Answer({.text = text});
}

// The caller stays here, since only this thread may touch it.
void Shard::Administer(const AdminRequest& request, const Caller& caller) {
  administering_.emplace(++commands_, caller);
  const AdminReply reply = context_.mailbox.Forward(
      lifetime_.Bind([this, command = commands_](const Result<std::string>& json) {
        const Caller asker = std::move(administering_.extract(command).mapped());
        if (json) {
          asker.Answer({.text = *json});
        } else {
          asker.Answer({.outcome = OutcomeOf(json.error()), .text = json.error().message});
        }
      }));
  context_.tell([reply, command = std::string(request.command),
                 arguments = std::string(request.arguments)](Control& control) {
    control.Administer(command, arguments, reply);
  });
}

Range* Shard::Find(RangeId id) const {
  const auto found = ranges_.find(id);
  return found == ranges_.end() ? nullptr : found->second.get();
}

void Shard::OnMessage(NodeId from, const AddressedMessage& message) {
  if (Range* range = Find(message.range)) {
    range->Receive(from, message.message);
  }
}

void Shard::OnLink(const Peers::End& end, bool up) {
  for (const auto& [id, range] : ranges_) {
    if (ShardOf(id, end.shards) == end.shard) {
      range->OnLink(end.node, up);
    }
  }
}

void Shard::OnForced(LogTicket through) {
  shared_.forcing.Call([through](Range& range) { range.OnForced(through); });
  while (!after_force_.empty() && after_force_.front().first <= through) {
    const Task task = std::move(after_force_.front().second);
    after_force_.pop_front();
    task();
  }
}

void Shard::OnPinned(RangeId range, Sequence through) {
  if (Range* pinning = Find(range)) {
    pinning->log().OnPinned(through);
  }
}

void Shard::OnRoom() {
  for (const auto& [id, range] : ranges_) {
    range->OnRoom();
  }
}

void Shard::OnDamaged(const Error& error) {
  Alarm("{}; what it held is being saved again from memory. Check the log device", error.message);
}

void Shard::OnFailed(const Error& error) { control_.Halt(Fail(error)); }

}  // namespace spinnaker
