#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <string_view>
#include <vector>

#include "consensus/paxos/messages.h"
#include "consensus/paxos/options.h"
#include "consensus/peers/cluster_view.h"
#include "consensus/peers/peer_links.h"
#include "engine/io/loop.h"
#include "net/transport/transport.h"

namespace spinnaker {

// One shard's links to the shards of other nodes that it may have a range in common with. The node
// with the lower id dials, and both ends check who the other is before any message passes.
class Peers final : public PeerLinks {
 public:
  struct End {
    NodeId node = kNoNode;
    size_t shard = 0;
    size_t shards = 1;  // That node's.
  };

  class Handler {
   public:
    virtual ~Handler() = default;
    virtual void OnMessage(NodeId from, const AddressedMessage& message) = 0;
    virtual void OnLink(const End& end, bool up) = 0;
  };

  struct LinkStatus {
    NodeId node{};
    bool up = false;
    std::string transport;
    uint64_t unsent_bytes = 0;
  };

  // Since the start, without handshakes and keep-alives.
  struct Traffic {
    uint64_t sent_bytes = 0;
    uint64_t received_messages = 0;
    uint64_t received_bytes = 0;
    uint64_t links_lost = 0;
  };

  Peers(Loop& loop, Transport& transport, const ReplicaOptions& options, size_t shard,
        size_t shards, Handler& handler);
  ~Peers() override;

  // Until the first Update(), whoever connects is turned away.
  Status Listen(const std::string& address);
  [[nodiscard]] const std::string& address() const { return listener_->address(); }

  // It dials `neighbours`, and accepts any member of the cluster.
  void Update(std::shared_ptr<const ClusterView> view, const std::set<NodeId>& neighbours);
  // Closes every link for good, without telling the handler.
  void Stop();

  // Dials, sends a heartbeat over each quiet link, and drops dead ones.
  void Tick(Instant now);

  void Send(NodeId to, RangeId range, const PeerMessage& message) override;
  [[nodiscard]] bool IsUp(NodeId node, RangeId range) const override;
  [[nodiscard]] bool HasRoom(NodeId node, RangeId range) const override;
  [[nodiscard]] Duration Silence(NodeId node, RangeId range) const override;

  [[nodiscard]] std::vector<LinkStatus> Links() const;
  [[nodiscard]] uint64_t messages_sent() const { return messages_sent_; }  // By Send().
  [[nodiscard]] const Traffic& traffic() const { return traffic_; }

 private:
  class Connection;

  struct Peer {
    Registration registration;
    bool neighbour = false;
    uint64_t incarnation = 0;              // The latest that has registered or said hello.
    std::vector<Connection*> connections;  // For each of its shards: up, being dialled, or null.
    Duration dial_at{};
    std::string complaint;  // The last that was logged.
  };

  [[nodiscard]] bool MayShareRanges(size_t shard, size_t shards) const;
  void Renew(Peer& peer, uint64_t incarnation, size_t shards, const std::string& reason);
  void DropOutdated();
  void Dial(NodeId node, Peer& peer);
  Connection& Adopt(std::unique_ptr<Channel> channel, const End& dialled);
  void SendHello(Connection& connection, NodeId to);
  void OnFrame(Connection& connection, std::string_view frame);
  [[nodiscard]] Status OnHello(Connection& connection, std::string_view frame);
  void Drop(Connection& connection, const std::string& reason);
  [[nodiscard]] Connection* UpConnection(NodeId node, RangeId range) const;

  Transport& transport_;
  const ReplicaOptions options_;
  const size_t shard_;
  const size_t shards_;
  Handler& handler_;
  std::shared_ptr<const ClusterView> view_;
  bool stopped_ = false;
  std::map<NodeId, Peer> peers_;
  std::vector<std::unique_ptr<Connection>> connections_;
  std::unique_ptr<Listener> listener_;
  std::string unidentified_complaint_;
  std::string head_;
  uint64_t messages_sent_ = 0;
  Traffic traffic_;
  Instant ticked_at_;
  Duration uptime_{};  // Less the node's own pauses.
};

}  // namespace spinnaker
