#pragma once

#include <cstdint>
#include <functional>
#include <set>
#include <string>

#include "coord/coordinator.h"
#include "coord/znodes.h"
#include "engine/base/ids.h"
#include "engine/base/lifetime.h"
#include "net/protocol/routing.h"

namespace spinnaker {

// What a data directory remembers of its place in a cluster.
struct Member {
  std::string name;
  Uuid directory;
  NodeId id = kNoNode;  // With `map`, unknown until the node has first found its cluster.
  RoutingTable map;
  uint64_t incarnation = 0;  // That of its last registration.
  uint64_t token = 0;        // That of a registration whose outcome it has not yet seen, or 0.
};

// Registers a node under its name, makes sure that no other data directory goes by that name (rule
// 14), and watches the cluster map and its peers' registrations. Owned by one shard; not
// thread-safe.
class Membership {
 public:
  class Host {
   public:
    virtual ~Host() = default;

    virtual uint64_t NewToken() = 0;
    // Calls `saved`, later, once `member` is durable.
    virtual void Save(const Member& member, std::function<void()> saved) = 0;
    virtual void FillInAddresses(Registration& registration) = 0;

    // Called once. `rebuilt`: another data directory may have gone by this name.
    virtual void OnRegistered(bool rebuilt) = 0;
    virtual void OnRefused(const Error& error) = 0;  // The node must stop.
    virtual void OnRemoved() = 0;                    // The cluster map no longer has this node.
    virtual void OnStateChanged() = 0;
    virtual void OnMap(const RoutingTable& map) = 0;
    virtual void OnLive(const std::set<NodeId>& nodes) = 0;
    virtual void OnPeer(NodeId node, const Registration& registration) = 0;
  };

  enum class State : uint8_t {
    kUnreachable,
    kEmpty,      // ZooKeeper has no cluster.
    kForeign,    // It has another one.
    kNameInUse,  // A new data directory waits for the name's last holder to go.
    kConnected,  // Registered in this very cluster: elections may go ahead.
  };

  Membership(Coordinator& coordinator, Member member, Host& host);

  // Call it a few times a second: it repeats what has failed.
  void Retry();

  void OnConnection(bool connected);
  void OnChanged(const std::string& path);

  [[nodiscard]] State state() const { return state_; }
  // ZooKeeper has an older format version than this node has seen. Its metadata was restored from
  // an older copy, or by a tool that knows of no versions.
  [[nodiscard]] bool format_was_lost() const { return format_was_lost_; }
  // What is wrong, and what to do, unless it is connected.
  [[nodiscard]] Error Trouble() const;

 private:
  void Restart();
  void Enter(State state);
  void Stall(State state);
  void SaveThenRestart();
  void CheckCluster(const Result<Znode>& znode);
  void CheckRegistration(const Result<Znode>& znode);
  void TakeOverName(const Registration& previous, int32_t version);
  void Register(const Registration* previous, int32_t version);
  void Announce(bool rebuilt);
  [[nodiscard]] bool AdoptMap(const Result<Znode>& znode);
  void WatchLive();
  void WatchPeers();
  void ReadPeer(NodeId node);

  Coordinator& coordinator_;
  Member member_;
  Host& host_;
  State state_ = State::kUnreachable;
  bool retry_due_ = true;
  bool outdated_ = false;  // Something changed while it was joining.
  bool saving_ = false;
  bool token_is_new_ = false;  // Chosen since the node started,
  bool registered_ = false;    // and seen to have landed.
  bool reported_ = false;
  bool format_was_lost_ = false;
  Lifetime lifetime_;
  Lifetime step_;  // Renewed to abandon the steps in progress.
};

}  // namespace spinnaker
