#pragma once

#include <map>
#include <string>
#include <vector>

#include "net/protocol/routing.h"
#include "tools/admin/cluster/cluster_link.h"
#include "tools/admin/cluster/cluster_replies.h"

namespace spinnaker {

struct SurveyedNode {
  std::string name;
  std::string address;
  Result<NodeReport> report;  // Or why there is none.
};

struct SurveyedReplica {
  const SurveyedNode* node = nullptr;
  const ReplicaReport* report = nullptr;  // Null if the node gave none.
};

// What every node of a cluster says of itself, at about one moment.
class Survey {
 public:
  static Result<Survey> Take(ClusterLink& link);

  Survey(RoutingTable routes, std::map<NodeId, SurveyedNode> nodes)
      : routes_(std::move(routes)), nodes_(std::move(nodes)) {}

  [[nodiscard]] const RoutingTable& routes() const { return routes_; }
  [[nodiscard]] const std::map<NodeId, SurveyedNode>& nodes() const { return nodes_; }

  // The range numbered `id`; all of them for 0.
  [[nodiscard]] Result<std::vector<RangeRoute>> Select(uint32_t id) const;

  // Of the nodes that answer.
  [[nodiscard]] std::map<NodeId, FormatVersion> NewestFormats() const;

  [[nodiscard]] std::vector<SurveyedReplica> Cohort(const RangeRoute& range) const;
  [[nodiscard]] size_t Answering(const RangeRoute& range) const;
  // Null unless a replica serves as leader in an epoch that no majority has left behind.
  [[nodiscard]] const SurveyedNode* Leader(const RangeRoute& range) const;
  // The leader's epoch, or else the highest that a replica has promised.
  [[nodiscard]] Epoch CurrentEpoch(const RangeRoute& range) const;
  [[nodiscard]] Epoch HighestEpoch(const RangeRoute& range) const;
  // What the range's leader says of `node`; null if nothing.
  [[nodiscard]] const FollowerReport* AsFollower(const RangeRoute& range,
                                                 const SurveyedNode& node) const;

 private:
  RoutingTable routes_;
  std::map<NodeId, SurveyedNode> nodes_;
};

[[nodiscard]] inline size_t MajorityOf(const RangeRoute& range) {
  return range.cohort.size() / 2 + 1;
}

// The arguments of a command about one range.
[[nodiscard]] std::string RangeArguments(RangeId range);

}  // namespace spinnaker
