// `node add`, `node remove` and `cluster rebalance`.
#include <fmt/core.h>

#include <algorithm>

#include "coord/balance.h"
#include "coord/map_edits.h"
#include "tools/admin/cluster/cluster_commands.h"
#include "tools/admin/cluster/mover.h"
#include "tools/admin/commands.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

struct MemberOptions {
  MoveOptions move;
  std::string name;
};

struct RebalanceOptions {
  MoveOptions move;
  bool dry_run = false;
};

std::string NameArgument(const std::string& name) {
  return JsonWriter().Object().Field("name", name).End().Take();
}

void ReportMember(const MemberOptions& options, std::string_view state) {
  Print(options.move.link.json
            ? JsonWriter().Object().Field("node", options.name).Field("state", state).End().Line()
            : fmt::format("{} {}\n", options.name, state));
}

Status AddMember(const MemberOptions& options) {
  SPIN_ASSIGN(Mover mover, Mover::Open(options.move));
  SPIN_TRY(mover.EditMap("add-node", NameArgument(options.name)));
  SPIN_TRY(mover.Await("nodes added", [&] { return mover.FindNode(options.name) ? 0U : 1U; }));
  ReportMember(options, "added");
  Tell(
      fmt::format("Start it with 'spinnaker serve --name {} ...', and then give it a share with "
                  "'spin-admin cluster rebalance'",
                  options.name));
  return {};
}

size_t ReplicasOn(const RoutingTable& routes, NodeId node) {
  return std::ranges::count_if(routes.ranges,
                               [node](const RangeRoute& range) { return range.Involves(node); });
}

// Works out what the nodes will do, to refuse it now if they could not.
Status CheckRemoval(const Mover& mover, NodeId node, const std::string& name) {
  RoutingTable plan = mover.routes();
  SPIN_TRY(RemoveNode(plan, name));
  TidyMap(plan, mover.LiveNodes());
  for (const RangeRoute& range : plan.ranges) {
    if (std::ranges::count(range.goal(), node) > 0) {
      return Fail(Code::kUnavailable,
                  fmt::format("no other running node could take {}'s place in range {}, and it "
                              "must keep its replicas to keep a majority; start or add one first",
                              name, Raw(range.id)));
    }
    if (range.Involves(node)) {
      SPIN_TRY(mover.CheckMajority(range, range.goal()));
    }
  }
  return {};
}

Status RemoveMember(const MemberOptions& options) {
  SPIN_ASSIGN(Mover mover, Mover::Open(options.move));
  SPIN_ASSIGN(const NodeId node, mover.FindNode(options.name));
  SPIN_TRY(CheckRemoval(mover, node, options.name));
  SPIN_TRY(mover.EditMap("remove-node", NameArgument(options.name)));
  SPIN_TRY(mover.Await("ranges moved", [&] {
    return mover.routes().FindNode(node) == nullptr ? 0 : 1 + ReplicasOn(mover.routes(), node);
  }));
  ReportMember(options, options.move.wait == Duration() ? "leaving" : "removed");
  return {};
}

Status RebalanceCluster(const RebalanceOptions& options) {
  SPIN_ASSIGN(Mover mover, Mover::Open(options.move));
  RoutingTable plan = mover.routes();
  Rebalance(plan, mover.LiveNodes());
  std::vector<RangeRoute> changed;
  for (size_t i = 0; i < plan.ranges.size(); ++i) {
    const RangeRoute& range = plan.ranges[i];
    const SurveyedNode& preferred = mover.survey().nodes().at(range.goal().front());
    if (range.goal() != mover.routes().ranges[i].goal() ||
        !std::ranges::is_permutation(range.goal(), range.cohort) ||
        (preferred.report && mover.survey().Leader(range) != &preferred)) {
      changed.push_back(range);
    }
  }
  mover.PrintPlan(changed);
  SPIN_TRY(FlushOutput());
  return options.dry_run || changed.empty() ? Status() : mover.MoveTo(changed);
}

void AddMemberCommand(Command& command, Status (*action)(const MemberOptions&)) {
  auto& options = command.Keep<MemberOptions>();
  command.Text("NAME", options.name, "The node's name").Required();
  options.move.Declare(command);
  command.Action([&options, action] { return action(options); });
}

}  // namespace

void AddNodeCommands(Command& program) {
  Command& node = program.Subcommand("node", "Add and remove nodes");
  AddMemberCommand(node.Subcommand("add", "Make a name a member, before its node starts")
                       .Example("spin-admin node add n4 --nodes 127.0.0.1:7400"),
                   AddMember);
  AddMemberCommand(
      node.Subcommand("remove", "Move a node's replicas away, whether it is running or dead")
          .Example("spin-admin node remove n1 --nodes 127.0.0.1:7400"),
      RemoveMember);
}

void AddClusterRebalance(Command& cluster) {
  Command& rebalance =
      cluster.Subcommand("rebalance", "Even out replicas and leaders over the running nodes");
  auto& options = rebalance.Keep<RebalanceOptions>();
  options.move.Declare(rebalance);
  rebalance.Switch("--dry-run", options.dry_run, "Only print the plan");
  rebalance.Example("spin-admin cluster rebalance --dry-run");
  rebalance.Action([&options] { return RebalanceCluster(options); });
}

}  // namespace spinnaker
