#pragma once

#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "net/client/session.h"
#include "tests/sim/machine.h"

namespace spinnaker::sim {

// A client's process on a host of its own.
struct ClientProcess {
  ClientProcess(Site& site, const std::string& host, std::vector<std::string> nodes,
                Duration timeout);

  SimLoop loop;
  std::unique_ptr<Network> network;
  std::unique_ptr<Session> session;
};

struct ReplicaStatus {
  RangeId range{};
  bool serving = false;
  bool sound = false;
  bool damaged = false;
  uint64_t generation = 0;
  Lsn last;
  std::vector<std::string> cohort;  // The latest in its log, which the map may not have yet.
};

// What an operator does with spin-admin, from a host that no partition touches. The calls that
// return a result run the world until they have it.
class Console {
 public:
  using Statuses = Result<std::vector<ReplicaStatus>>;

  Console(Site& site, std::vector<std::string> nodes);

  void AskStatus(const Machine& machine, std::function<void(const Statuses&)> done);
  void Tell(const Machine& machine, std::string_view command, const std::string& arguments);

  Result<RoutingTable> Routes();

  Result<ReplicaStatus> StatusOf(const Machine& machine, RangeId range);
  Result<FormatVersion> FormatOf(const Machine& machine);  // Whose features it serves.

  Status Recover(const Machine& machine, RangeId range);
  Result<Sequence> ProposeCheck(const Machine& leader, RangeId range);
  Result<std::string> Digest(const Machine& machine, RangeId range, Sequence sequence);

  // Each call is a new client, with `limit` for its time-out. Put() has a condition that fails, so
  // it takes the whole path of a write and leaves the rows to the histories.
  Status Put(const RangeRoute& range, Duration limit);
  Status Get(const RangeRoute& range, Consistency consistency, Duration limit);

  static Status Read(Site& site, Session& session, const RangeRoute& range,
                     Consistency consistency);

  SimLoop& loop() { return client_.loop; }

 private:
  Result<std::string> Call(const Machine& machine, std::string_view command,
                           const std::string& arguments);

  Site* site_;
  std::vector<std::string> nodes_;
  ClientProcess client_;
};

}  // namespace spinnaker::sim
