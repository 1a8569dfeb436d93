#pragma once

#include <functional>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "tools/admin/cluster/cluster_survey.h"

// What the commands that move replicas and leaders share. They only set targets in the cluster map
// and watch: the nodes do the work, and finish it whether or not the command lives.
namespace spinnaker {

struct MoveOptions {
  LinkOptions link;
  Duration wait = std::chrono::hours(24);

  void Declare(Command& command);
};

class Mover {
 public:
  static Result<Mover> Open(const MoveOptions& options);

  [[nodiscard]] const Survey& survey() const { return survey_; }
  [[nodiscard]] const RoutingTable& routes() const { return survey_.routes(); }
  [[nodiscard]] std::set<NodeId> LiveNodes() const;
  [[nodiscard]] std::string Names(const std::vector<NodeId>& nodes) const;

  [[nodiscard]] Result<NodeId> FindNode(const std::string& name) const;

  // Fails, with the reason, unless the range has a sound majority now, and would with `target`.
  Status CheckMajority(const RangeRoute& range, const std::vector<NodeId>& target) const;

  // Has any node that answers run a command that changes the cluster map.
  Status EditMap(const std::string& command, const std::string& arguments);

  // Sets the ranges' targets, and waits until they are met.
  Status MoveTo(const std::vector<RangeRoute>& ranges);

  // Surveys again and again until `unfinished` counts nothing. `what` names what it counts.
  Status Await(const std::string& what, const std::function<Result<size_t>()>& unfinished);

  ClusterLink& link() { return *link_; }
  Status Refresh();

  // Prints the ranges' targets as a table or as JSON.
  void PrintPlan(const std::vector<RangeRoute>& ranges) const;

 private:
  void ReturnLeaderships(const std::vector<RangeRoute>& ranges);

  Mover(MoveOptions options, std::unique_ptr<ClusterLink> link, Survey survey)
      : options_(std::move(options)), link_(std::move(link)), survey_(std::move(survey)) {}

  MoveOptions options_;
  std::unique_ptr<ClusterLink> link_;
  Survey survey_;
};

}  // namespace spinnaker
