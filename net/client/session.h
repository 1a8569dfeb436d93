#pragma once

#include <chrono>
#include <cstdint>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "engine/base/clock.h"
#include "engine/base/result.h"
#include "engine/io/loop.h"
#include "engine/io/network.h"
#include "net/protocol/credentials.h"
#include "net/protocol/messages.h"
#include "net/protocol/routing.h"

namespace spinnaker {

struct SessionOptions {
  std::vector<std::string> nodes;  // Any of the cluster's client addresses.
  // For one call, with all its retries. A write gets at most kMaxRetryAge.
  Duration timeout = std::chrono::seconds(10);
  // When a node that owes an answer sends no byte for this long, other replicas are asked who
  // leads. Its requests go elsewhere only if another does, so a slow node causes no retries.
  Duration silence = std::chrono::milliseconds(300);
  // A connection that stays silent for this long is closed and made anew.
  Duration abandon = std::chrono::seconds(2);
  std::function<Credentials()> credentials;  // Asked for each connection. Null: none.
  bool restorer = false;                     // Its writes are those of a restore.
};

struct SessionCounters {
  uint64_t calls = 0;
  uint64_t retries = 0;  // Attempts after a call's first.
  uint64_t probes = 0;   // Requests that only looked for a leader.
};

// One client of a cluster, on one loop: it routes, pipelines and retries. Writes apply once (rule
// 10), and those to one row in the order of the calls. Timeline reads go forward, and see this
// session's finished writes (rule 12). Nothing else orders calls that are in flight together.
//
// A call copies its request. It ends in exactly one callback, never before it returns. A callback
// may make calls, but must not destroy the session. Destroying the session drops its callbacks.
class Session {
 public:
  // The reply's views end with the callback. `status` is good, or
  //   kConflict     the condition with index `reply.number` failed, as of `reply.sequence`; or
  //                 there is no sum, and `reply.outcome` says why;
  //   kInvalid      the request is at fault or not allowed, and was not applied;
  //   kUnavailable  it was not applied, and never will be;
  //   kUnknown      it may have been applied, or may yet be. Never for a read.
  using Callback = std::function<void(const Status& status, const Reply& reply)>;
  using RoutesCallback = std::function<void(const Result<RoutingTable>& routes)>;

  // Connects only when there is a call to make. The loop and the network must outlive it.
  static std::unique_ptr<Session> Create(Loop& loop, Network& network, SessionOptions options);

  virtual ~Session() = default;

  // The session fills in `seen`, `range`, `id`, `after` and `doubt`. Scan() reads one page.
  virtual void Get(const GetRequest& request, Callback done) = 0;
  virtual void Scan(const ScanRequest& request, Callback done) = 0;
  virtual void Write(const WriteRequest& request, Callback done) = 0;

  // Asks some node for the routes as it knows them now.
  virtual void FetchRoutes(RoutesCallback done) = 0;

  // One attempt, at one node: a connection that fails ends it at once. A node's refusal is kInvalid
  // or kUnavailable, with `reply.outcome` and `reply.leader` as the node sent them.
  virtual void Admin(const std::string& address, const AdminRequest& request, Callback done) = 0;

  // For the calls that follow.
  virtual void SetTimeout(Duration timeout) = 0;

  [[nodiscard]] virtual const SessionCounters& counters() const = 0;
};

}  // namespace spinnaker
