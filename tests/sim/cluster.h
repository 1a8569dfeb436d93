#pragma once

#include <deque>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "coord/znodes.h"
#include "tests/sim/console.h"
#include "tests/sim/machine.h"

namespace spinnaker::sim {

// The machines of one run, bootstrapped and not yet started.
class Cluster {
 public:
  Cluster(Scheduler& world, const Plan& plan);

  Site& site() { return site_; }
  Console& console() { return console_; }
  std::deque<Machine>& machines() { return machines_; }

  // As ZooKeeper has it, so it may change whenever the world runs. A standalone node's must be
  // fetched.
  [[nodiscard]] const RoutingTable& map() const { return map_; }
  Status FetchMap();

  [[nodiscard]] static std::vector<std::string> Addresses(const Plan& plan);

  std::vector<Machine*> CohortOf(const RangeRoute& range);
  [[nodiscard]] NodeId IdOf(const Machine& machine) const;  // kNoNode, once it has been removed.

  // Who last claimed the range in ZooKeeper, and which epoch. Before that, its preferred leader.
  Machine& LastLeader(const RangeRoute& range);
  [[nodiscard]] Epoch LastEpoch(const RangeRoute& range) const;

  // Hears of each node that campaigns or claims a range, at that instant.
  void OnElection(std::function<void(Machine&, bool won)> listener) {
    on_election_ = std::move(listener);
  }

  // Repeats `attempt` until it succeeds, for at most `limit`.
  Status Retry(Duration limit, const std::function<Status()>& attempt);

  // How long a cluster without faults may take over anything, including a rebuild.
  [[nodiscard]] Duration patience() const;

  Status RestoreZooKeeper();

  // Asks for the newest format, which fails unless every member is running.
  void StartUpgrade();
  // On a calm cluster, goes on until every member has that format.
  Status FinishUpgrade();
  [[nodiscard]] history::Format2 format2() const { return format2_; }

  // Keeps the first breach of a promise that was seen in passing.
  void Object(std::string complaint);
  [[nodiscard]] Status objection() const { return objection_; }

 private:
  Status WriteMetadata(const std::function<void(Coordinator&, Coordinator::Answer<RoutingTable>)>&);
  void TakeMap(RoutingTable map);
  void CheckNewMembers(const RoutingTable& next);
  void OnZnode(const std::string& path, const std::string& data);

  Site site_;
  RoutingTable map_;
  std::map<NodeId, Machine*> by_id_;  // Of past members too.
  std::map<RangeId, Round> claims_;
  std::function<void(Machine&, bool)> on_election_;
  history::Format2 format2_ = history::Format2::kServed;
  Status objection_;
  std::deque<Machine> machines_;
  Console console_;
};

// Range `index` holds the keys that start with this.
[[nodiscard]] std::string RangePrefix(size_t index);

}  // namespace spinnaker::sim
