#include "consensus/peers/peers.h"

#include <algorithm>
#include <numeric>
#include <utility>

#include "consensus/peers/peer_hello.h"
#include "engine/base/logging.h"
#include "engine/base/rare_path.h"

namespace spinnaker {
namespace {

constexpr size_t kMaxUnsentBytes = 16 * kMiB;
constexpr size_t kMaxUnidentified = 64;  // Connections that have not said who they are.
constexpr int kSilencesBeforeDrop = 3;

}  // namespace

class Peers::Connection final : public Channel::Handler {
 public:
  Connection(Peers& owner, std::unique_ptr<Channel> opened, const End& dialled)
      : channel(std::move(opened)), end(dialled), heard_at(owner.uptime_), owner_(owner) {
    channel->LimitFrames(kMaxGreetingFrameBytes);
    channel->SetHandler(*this);
  }

  void OnFrame(std::string_view frame) override { owner_.OnFrame(*this, frame); }
  void OnClosed(const Error& reason) override { owner_.Drop(*this, std::string(reason.message)); }

  std::unique_ptr<Channel> channel;
  End end;  // Unknown for one that was accepted, until its hello.
  bool up = false;
  uint16_t version = 0;  // Of the protocol, once it is up.
  Duration heard_at;
  Duration sent_at{};

 private:
  Peers& owner_;
};

Peers::Peers(Loop& loop, Transport& transport, const ReplicaOptions& options, size_t shard,
             size_t shards, Handler& handler)
    : transport_(transport),
      options_(options),
      shard_(shard),
      shards_(shards),
      handler_(handler),
      ticked_at_(loop.Now()) {}

Peers::~Peers() = default;

Status Peers::Listen(const std::string& address) {
  SPIN_ASSIGN(listener_, transport_.Listen(address, [this](std::unique_ptr<Channel> channel) {
    const auto unidentified = std::ranges::count_if(
        connections_, [](const auto& held) { return held->end.node == kNoNode; });
    if (view_ && static_cast<size_t>(unidentified) < kMaxUnidentified) {
      Adopt(std::move(channel), {});
    }
  }));
  return {};
}

void Peers::Update(std::shared_ptr<const ClusterView> view, const std::set<NodeId>& neighbours) {
  if (stopped_) {
    return;
  }
  view_ = std::move(view);
  DropOutdated();
  for (auto peer = peers_.begin(); peer != peers_.end();) {
    if (view_->routes.FindNode(peer->first) == nullptr) {
      Renew(peer->second, 0, 0, "it has left the cluster");
      peer = peers_.erase(peer);
    } else {
      ++peer;
    }
  }
  for (const NodeRoute& node : view_->routes.nodes) {
    if (node.id == view_->self) {
      continue;
    }
    Peer& peer = peers_[node.id];
    peer.neighbour = neighbours.contains(node.id);
    const auto registered = view_->peers.find(node.id);
    if (registered != view_->peers.end() && registered->second != peer.registration) {
      peer.registration = registered->second;
      if (peer.registration.incarnation != peer.incarnation) {
        Renew(peer, peer.registration.incarnation, peer.registration.peer_addresses.size(),
              "it has started anew");
      }
    }
    Dial(node.id, peer);
  }
}

// Two nodes agree on the newest version that both know, so an upgrade drops only the link to a node
// that went back to an older release at that very moment.
void Peers::DropOutdated() {
  for (size_t i = connections_.size(); i-- > 0;) {
    Connection& connection = *connections_[i];
    if (connection.up && connection.version < Raw(view_->format)) {
      Drop(connection, fmt::format("the cluster has been upgraded to format version {}, and that "
                                   "node knows only version {}; install the new release on it",
                                   Raw(view_->format), connection.version));
    }
  }
}

void Peers::Renew(Peer& peer, uint64_t incarnation, size_t shards, const std::string& reason) {
  for (Connection* connection : peer.connections) {
    if (connection != nullptr) {
      Drop(*connection, reason);
    }
  }
  peer.incarnation = incarnation;
  peer.connections.assign(shards, nullptr);
  peer.dial_at = {};
}

void Peers::Stop() {
  stopped_ = true;
  view_.reset();
  peers_.clear();
  connections_.clear();
}

// Whether some range id falls to this shard here and to `shard` there.
bool Peers::MayShareRanges(size_t shard, size_t shards) const {
  const size_t common = std::gcd(shards, shards_);
  return shard % common == shard_ % common;
}

void Peers::Tick(Instant now) {
  uptime_ += std::min(now - std::exchange(ticked_at_, now), options_.silence / 4);
  for (size_t i = connections_.size(); i-- > 0;) {
    Connection& connection = *connections_[i];
    if (uptime_ - connection.heard_at >
        options_.silence * (connection.up ? kSilencesBeforeDrop : 1)) {
      SPIN_RARE("peers.silent_link_dropped");
      Drop(connection, "it does not answer");
    } else if (connection.up && uptime_ - connection.sent_at >= options_.heartbeat) {
      connection.sent_at = uptime_;
      connection.channel->Send({}, {});
    }
  }
  for (auto& [node, peer] : peers_) {
    Dial(node, peer);
  }
}

void Peers::Dial(NodeId node, Peer& peer) {
  if (node < view_->self || !peer.neighbour || uptime_ < peer.dial_at ||
      peer.incarnation != peer.registration.incarnation) {
    return;
  }
  const std::vector<std::string>& addresses = peer.registration.peer_addresses;
  for (size_t shard = 0; shard < std::min(addresses.size(), peer.connections.size()); ++shard) {
    if (peer.connections[shard] == nullptr && MayShareRanges(shard, addresses.size())) {
      peer.dial_at = uptime_ + options_.heartbeat;
      peer.connections[shard] =
          &Adopt(transport_.Connect(addresses[shard]), {node, shard, addresses.size()});
      SendHello(*peer.connections[shard], node);
    }
  }
}

Peers::Connection& Peers::Adopt(std::unique_ptr<Channel> channel, const End& dialled) {
  return *connections_.emplace_back(
      std::make_unique<Connection>(*this, std::move(channel), dialled));
}

void Peers::SendHello(Connection& connection, NodeId to) {
  const PeerHello hello{view_->routes.cluster, view_->self, to,
                        view_->incarnation,    shard_,      shards_};
  connection.channel->Send(hello.Encode(view_->format), {});
}

void Peers::OnFrame(Connection& connection, std::string_view frame) {
  connection.heard_at = uptime_;
  if (!connection.up) {
    if (const Status greeted = OnHello(connection, frame); !greeted) {
      Drop(connection, greeted.error().message);
    }
  } else if (frame.empty()) {
    return;  // It only shows that the link is alive.
  } else if (const std::optional<AddressedMessage> message = DecodePeerMessage(frame)) {
    ++traffic_.received_messages;
    traffic_.received_bytes += frame.size();
    handler_.OnMessage(connection.end.node, *message);
  } else {
    Drop(connection, "it sent a malformed message");
  }
}

Status Peers::OnHello(Connection& connection, std::string_view frame) {
  SPIN_ASSIGN(const PeerHello hello, PeerHello::Decode(frame, view_->format));
  if (hello.cluster != view_->routes.cluster) {
    return Fail(Code::kInvalid, "it belongs to another cluster, " + ToString(hello.cluster));
  }
  const auto found = peers_.find(hello.from);
  if (found == peers_.end()) {
    return Fail(Code::kInvalid, "it is not a member of the cluster");
  }
  const End& dialled = connection.end;
  const bool accepted = dialled.node == kNoNode;
  const bool expected = accepted ? hello.from < view_->self
                                 : hello.from == dialled.node && hello.shard == dialled.shard &&
                                       hello.shards == dialled.shards;
  if (hello.to != view_->self || !expected) {
    return Fail(Code::kInvalid, "the address now belongs to another node; check --peer-listen");
  }
  Peer& peer = found->second;
  if (hello.incarnation < peer.incarnation) {
    return Fail(Code::kInvalid, "a later start of that node has registered");
  }

  if (accepted) {
    if (hello.incarnation > peer.incarnation || hello.shards != peer.connections.size()) {
      Renew(peer, hello.incarnation, hello.shards, "it has started anew");
    } else if (peer.connections[hello.shard] != nullptr) {
      Drop(*peer.connections[hello.shard], "it has connected again");
    }
    SendHello(connection, hello.from);
  }
  connection.end = {hello.from, hello.shard, hello.shards};
  connection.up = true;
  connection.version = hello.version;
  connection.channel->LimitFrames(kMaxFrameBytes);
  peer.connections[hello.shard] = &connection;
  peer.complaint.clear();
  Info("link to {} is up, over {}, with protocol version {}", view_->NameOf(hello.from),
       connection.channel->kind(), hello.version);
  handler_.OnLink(connection.end, true);
  return {};
}

void Peers::Drop(Connection& connection, const std::string& reason) {
  const End end = connection.end;
  const bool was_up = connection.up;
  if (end.node == kNoNode) {
    // Each attempt comes from another port, which makes it no news.
    const std::string& from = connection.channel->peer();
    std::string gist = reason;
    if (const size_t at = gist.find(from); at != std::string::npos) {
      gist.erase(at, from.size());
    }
    if (std::exchange(unidentified_complaint_, gist) != gist) {
      Warn("dropped a connection from {} to the peer port: {}", from, reason);
    }
  } else {
    Peer& peer = peers_.at(end.node);
    peer.connections[end.shard] = nullptr;
    if (std::exchange(peer.complaint, reason) != reason) {
      Warn("link to {} is down: {}", view_->NameOf(end.node), reason);
    }
  }
  std::erase_if(connections_, [&](const auto& held) { return held.get() == &connection; });
  if (was_up) {
    ++traffic_.links_lost;
    handler_.OnLink(end, false);
  }
}

Peers::Connection* Peers::UpConnection(NodeId node, RangeId range) const {
  const auto found = peers_.find(node);
  if (found == peers_.end() || found->second.connections.empty()) {
    return nullptr;
  }
  const std::vector<Connection*>& connections = found->second.connections;
  Connection* connection = connections[ShardOf(range, connections.size())];
  return connection != nullptr && connection->up ? connection : nullptr;
}

void Peers::Send(NodeId to, RangeId range, const PeerMessage& message) {
  if (Connection* connection = UpConnection(to, range)) {
    head_.clear();
    const std::string_view bulk = EncodePeerMessage(range, message, head_);
    connection->sent_at = uptime_;
    ++messages_sent_;
    traffic_.sent_bytes += head_.size() + bulk.size();
    connection->channel->Send(head_, bulk);
  }
}

bool Peers::IsUp(NodeId node, RangeId range) const { return UpConnection(node, range) != nullptr; }

bool Peers::HasRoom(NodeId node, RangeId range) const {
  const Connection* connection = UpConnection(node, range);
  return connection != nullptr && connection->channel->unsent_bytes() < kMaxUnsentBytes;
}

Duration Peers::Silence(NodeId node, RangeId range) const {
  const Connection* connection = UpConnection(node, range);
  return connection != nullptr ? uptime_ - connection->heard_at : Duration::max();
}

std::vector<Peers::LinkStatus> Peers::Links() const {
  std::vector<LinkStatus> links;
  for (const auto& [node, peer] : peers_) {
    if (!peer.neighbour) {
      continue;
    }
    LinkStatus& link = links.emplace_back(LinkStatus{node, !peer.connections.empty()});
    for (size_t shard = 0; shard < peer.connections.size(); ++shard) {
      const Connection* connection = peer.connections[shard];
      if (connection != nullptr && connection->up) {
        link.transport = connection->channel->kind();
        link.unsent_bytes += connection->channel->unsent_bytes();
      } else if (MayShareRanges(shard, peer.connections.size())) {
        link.up = false;
      }
    }
  }
  return links;
}

}  // namespace spinnaker
