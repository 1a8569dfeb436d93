#include "tools/node/peers.h"

#include <algorithm>
#include <utility>

#include "engine/base/coding.h"
#include "engine/base/logging.h"
#include "engine/base/rare_path.h"

namespace spinnaker {
namespace {

constexpr std::string_view kPeerMagic = "SPINPEER";
constexpr uint16_t kOldestPeerVersion = 1;
constexpr uint16_t kNewestPeerVersion = 1;

constexpr size_t kMaxUnsentBytes = 16 * kMiB;
constexpr size_t kMaxStrangers = 64;  // Connections that have not said who they are.
constexpr int kSilencesBeforeDrop = 3;

// The first frame in each direction. Later versions may append fields.
struct PeerHello {
  Uuid cluster;
  NodeId from{};
  NodeId to{};
  uint64_t incarnation = 0;

  [[nodiscard]] std::string Encode() const {
    std::string frame;
    Encoder out(frame);
    out.Append(kPeerMagic).Fixed(kOldestPeerVersion).Fixed(kNewestPeerVersion);
    out.Put(cluster).Varint(from).Varint(to).Varint(incarnation);
    return frame;
  }

  static Result<PeerHello> Decode(std::string_view frame) {
    Decoder in(frame);
    const bool has_magic = in.Take(kPeerMagic.size()) == kPeerMagic;
    const auto oldest = in.Fixed<uint16_t>();
    const auto newest = in.Fixed<uint16_t>();
    const PeerHello hello{in.GetUuid(), in.Varint<NodeId>(), in.Varint<NodeId>(), in.Varint()};
    if (!has_magic || !in.ok()) {
      return Fail(Code::kInvalid, "it is not a Spinnaker node; clients use the --listen port");
    }
    if (oldest > kNewestPeerVersion || newest < kOldestPeerVersion) {
      return Fail(Code::kInvalid,
                  fmt::format("it speaks peer protocol versions {} to {}, and this build {} to {}",
                              oldest, newest, kOldestPeerVersion, kNewestPeerVersion));
    }
    return hello;
  }
};

}  // namespace

class Peers::Connection final : public Channel::Handler {
 public:
  Connection(Peers& owner, std::unique_ptr<Channel> opened, NodeId dialled)
      : channel(std::move(opened)), node(dialled), heard_at(owner.uptime_), owner_(owner) {
    channel->SetHandler(*this);
  }

  void OnFrame(std::string_view frame) override { owner_.OnFrame(*this, frame); }
  void OnClosed(const Error& reason) override { owner_.Drop(*this, std::string(reason.message)); }

  std::unique_ptr<Channel> channel;
  NodeId node;  // Unknown for one that was accepted, until its hello.
  uint64_t incarnation = 0;
  bool up = false;
  Duration heard_at;
  Duration sent_at{};

 private:
  Peers& owner_;
};

Peers::Peers(Loop& loop, Transport& transport, const ReplicaOptions& options)
    : loop_(loop), transport_(transport), options_(options) {}

Peers::~Peers() = default;

Status Peers::Listen(const std::string& address) {
  SPIN_ASSIGN(listener_, transport_.Listen(address, [this](std::unique_ptr<Channel> channel) {
    if (handler_ != nullptr && connections_.size() < peers_.size() + kMaxStrangers) {
      Adopt(std::move(channel), kNoNode);
    }
  }));
  return {};
}

void Peers::Start(const Member& self, Handler& handler) {
  self_ = self;
  handler_ = &handler;
  for (const RangeRoute& range : self.map.ranges) {
    if (std::ranges::count(range.cohort, self.id) == 0) {
      continue;
    }
    for (const NodeId node : range.cohort) {
      peers_[node].shares_cohort = node != self.id;
    }
  }
  ticked_at_ = loop_.Now();
  Tick(ticked_at_);
}

void Peers::Stop() {
  handler_ = nullptr;
  peers_.clear();
  connections_.clear();
}

void Peers::OnRegistration(NodeId node, const Registration& registration) {
  Peer& peer = peers_[node];
  const bool restarted = peer.incarnation != registration.incarnation;
  peer.address = registration.peer_address;
  peer.incarnation = registration.incarnation;
  if (restarted && peer.connection != nullptr && peer.connection->incarnation < peer.incarnation) {
    Drop(*peer.connection, "it has started anew");
  }
}

void Peers::Tick(Instant now) {
  if (handler_ == nullptr) {
    return;
  }
  uptime_ += std::min(now - std::exchange(ticked_at_, now), options_.silence / 4);
  for (size_t i = connections_.size(); i-- > 0;) {
    Connection& connection = *connections_[i];
    if (uptime_ - connection.heard_at >
        options_.silence * (connection.up ? kSilencesBeforeDrop : 1)) {
      SPIN_RARE("peers.silent_link_dropped");
      Drop(connection, "it does not answer");
    } else if (connection.up && uptime_ - connection.sent_at > options_.silence / 2) {
      connection.sent_at = uptime_;
      connection.channel->Send({}, {});
    }
  }
  for (auto& [node, peer] : peers_) {
    if (node > self_.id && peer.shares_cohort && peer.connection == nullptr &&
        !peer.address.empty() && uptime_ >= peer.dial_at) {
      peer.dial_at = uptime_ + options_.heartbeat;
      peer.connection = &Adopt(transport_.Connect(peer.address), node);
      SendHello(*peer.connection, node);
    }
  }
}

Peers::Connection& Peers::Adopt(std::unique_ptr<Channel> channel, NodeId dialled) {
  return *connections_.emplace_back(
      std::make_unique<Connection>(*this, std::move(channel), dialled));
}

void Peers::SendHello(Connection& connection, NodeId to) {
  connection.channel->Send(PeerHello{self_.map.cluster, self_.id, to, self_.incarnation}.Encode(),
                           {});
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
    handler_->OnMessage(connection.node, *message);
  } else {
    Drop(connection, "it sent a malformed message");
  }
}

Status Peers::OnHello(Connection& connection, std::string_view frame) {
  SPIN_ASSIGN(const PeerHello hello, PeerHello::Decode(frame));
  if (hello.cluster != self_.map.cluster) {
    return Fail(Code::kInvalid, "it belongs to another cluster, " + ToString(hello.cluster));
  }
  const bool dialled = connection.node != kNoNode;
  const auto found = peers_.find(hello.from);
  if (hello.to != self_.id || found == peers_.end() || !found->second.shares_cohort ||
      (dialled ? hello.from != connection.node : hello.from > self_.id)) {
    return Fail(Code::kInvalid, "the address now belongs to another node; check --peer-listen");
  }
  Peer& peer = found->second;
  if (hello.incarnation < peer.incarnation) {
    return Fail(Code::kInvalid, "a later start of that node has registered");
  }

  if (!dialled) {
    if (peer.connection != nullptr) {
      Drop(*peer.connection, "it has connected again");
    }
    SendHello(connection, hello.from);
  }
  connection.node = hello.from;
  connection.incarnation = hello.incarnation;
  connection.up = true;
  peer.connection = &connection;
  peer.complaint.clear();
  Info("link to {} is up, over {}", self_.map.FindNode(hello.from)->name,
       connection.channel->kind());
  handler_->OnLinkUp(hello.from);
  return {};
}

void Peers::Drop(Connection& connection, const std::string& reason) {
  const NodeId node = connection.node;
  const bool was_up = connection.up;
  if (node == kNoNode) {
    if (std::exchange(stranger_complaint_, reason) != reason) {
      Warn("dropped a connection from {} to the peer port: {}", connection.channel->peer(), reason);
    }
  } else {
    Peer& peer = peers_.at(node);
    peer.connection = nullptr;
    if (std::exchange(peer.complaint, reason) != reason) {
      Warn("link to {} is down: {}", self_.map.FindNode(node)->name, reason);
    }
  }
  std::erase_if(connections_, [&](const auto& held) { return held.get() == &connection; });
  if (was_up) {
    handler_->OnLinkLost(node);
  }
}

Peers::Connection* Peers::UpConnection(NodeId node) const {
  const auto found = peers_.find(node);
  Connection* connection = found == peers_.end() ? nullptr : found->second.connection;
  return connection != nullptr && connection->up ? connection : nullptr;
}

void Peers::Send(NodeId to, RangeId range, const PeerMessage& message) {
  if (Connection* connection = UpConnection(to)) {
    head_.clear();
    const std::string_view bulk = EncodePeerMessage(range, message, head_);
    connection->sent_at = uptime_;
    connection->channel->Send(head_, bulk);
  }
}

bool Peers::IsUp(NodeId node) const { return UpConnection(node) != nullptr; }

bool Peers::HasRoom(NodeId node) const {
  const Connection* connection = UpConnection(node);
  return connection != nullptr && connection->channel->unsent_bytes() < kMaxUnsentBytes;
}

std::vector<Peers::LinkStatus> Peers::Links() const {
  std::vector<LinkStatus> links;
  for (const auto& [node, peer] : peers_) {
    if (peer.shares_cohort) {
      const Connection* connection = UpConnection(node);
      links.push_back({node, connection != nullptr,
                       connection != nullptr ? connection->channel->kind() : std::string_view()});
    }
  }
  return links;
}

}  // namespace spinnaker
