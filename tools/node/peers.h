#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "consensus/messages.h"
#include "consensus/options.h"
#include "coord/membership.h"
#include "coord/znodes.h"
#include "engine/io/loop.h"
#include "net/transport/transport.h"

namespace spinnaker {

// One link to each node that shares a cohort with this one. The node with the lower id dials, and
// both ends check who the other is before any message passes. Owned by one shard.
class Peers {
 public:
  class Handler {
   public:
    virtual ~Handler() = default;
    virtual void OnMessage(NodeId from, const AddressedMessage& message) = 0;
    virtual void OnLinkUp(NodeId peer) = 0;
    virtual void OnLinkLost(NodeId peer) = 0;
  };

  struct LinkStatus {
    NodeId node{};
    bool up = false;
    std::string_view transport;
  };

  Peers(Loop& loop, Transport& transport, const ReplicaOptions& options);
  ~Peers();

  // Until Start(), whoever connects is turned away.
  Status Listen(const std::string& address);
  [[nodiscard]] const std::string& address() const { return listener_->address(); }

  void Start(const Member& self, Handler& handler);
  // Closes every link, without telling the handler.
  void Stop();

  void OnRegistration(NodeId node, const Registration& registration);

  // Dials, keeps quiet links alive, and drops dead ones.
  void Tick(Instant now);

  // Dropped unless the link is up.
  void Send(NodeId to, RangeId range, const PeerMessage& message);
  [[nodiscard]] bool IsUp(NodeId node) const;
  [[nodiscard]] bool HasRoom(NodeId node) const;
  [[nodiscard]] std::vector<LinkStatus> Links() const;

 private:
  class Connection;

  struct Peer {
    std::string address;
    uint64_t incarnation = 0;  // The latest that has registered.
    bool shares_cohort = false;
    Connection* connection = nullptr;  // Up, or being dialled.
    Duration dial_at{};
    std::string complaint;  // The last that was logged.
  };

  Connection& Adopt(std::unique_ptr<Channel> channel, NodeId dialled);
  void SendHello(Connection& connection, NodeId to);
  void OnFrame(Connection& connection, std::string_view frame);
  [[nodiscard]] Status OnHello(Connection& connection, std::string_view frame);
  void Drop(Connection& connection, const std::string& reason);
  [[nodiscard]] Connection* UpConnection(NodeId node) const;

  Loop& loop_;
  Transport& transport_;
  const ReplicaOptions options_;
  Member self_;
  Handler* handler_ = nullptr;
  std::map<NodeId, Peer> peers_;
  std::vector<std::unique_ptr<Connection>> connections_;
  std::unique_ptr<Listener> listener_;
  std::string stranger_complaint_;
  std::string head_;
  Instant ticked_at_;
  Duration uptime_{};  // Less the node's own pauses.
};

}  // namespace spinnaker
