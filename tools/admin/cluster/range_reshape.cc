// `range split`, `range move` and `range transfer-leader`.
#include <fmt/core.h>

#include <algorithm>

#include "coord/balance.h"
#include "engine/base/text.h"
#include "tools/admin/cluster/cluster_commands.h"
#include "tools/admin/cluster/mover.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

struct SplitOptions {
  MoveOptions move{.wait = std::chrono::minutes(1)};
  std::string table = std::string(kDefaultTable);
  std::string key;
};

struct RangeMoveOptions {
  MoveOptions move;
  uint32_t range = 0;
  std::string from;
  std::string to;
};

Status SplitRange(const SplitOptions& options) {
  SPIN_ASSIGN(Mover mover, Mover::Open(options.move));
  const std::string row = RowKey(options.table, options.key);
  const auto holder = [&] { return mover.routes().ranges[mover.routes().IndexOf(row)]; };
  const Instant deadline = mover.link().Now() + options.move.link.timeout;
  for (bool accepted = false; holder().span.from != row && !accepted;) {
    const RangeRoute range = holder();
    Error trouble{Code::kUnavailable, fmt::format("range {} has no leader", Raw(range.id))};
    if (const SurveyedNode* leader = mover.survey().Leader(range)) {
      JsonWriter json;
      json.Object()
          .Field("range", range.id)
          .Field("table", options.table)
          .Field("key", options.key);
      const AdminAnswer answer =
          mover.link().Ask({leader->address, "split", json.End().Take()},
                           std::max(options.move.wait, options.move.link.timeout));
      if (answer.outcome == Outcome::kInvalid) {
        return Fail(answer.text.error());
      }
      accepted = answer.text.has_value();
      trouble = accepted ? trouble : answer.text.error();
    }
    if (!accepted) {
      if (!mover.link().PauseBefore(deadline)) {
        return Fail(trouble);
      }
      SPIN_TRY(mover.Refresh());
    }
  }
  SPIN_TRY(mover.Await("ranges split", [&] {
    return holder().span.from == row && mover.survey().Leader(holder()) != nullptr ? 0U : 1U;
  }));
  SPIN_TRY(mover.Refresh());
  Print(options.move.link.json
            ? JsonWriter().Object().Field("range", holder().id).End().Line()
            : fmt::format("range {} starts at {}\n", Raw(holder().id), DescribeRow(row)));
  return {};
}

// The nodes would move it straight back.
Status CheckRacks(const Mover& mover, const RangeRoute& range) {
  RoutingTable plan = mover.routes();
  plan.ranges = {range};
  TidyMap(plan, mover.LiveNodes());
  if (plan.ranges.front().goal() == range.goal()) {
    return {};
  }
  return Fail(Code::kInvalid,
              fmt::format("on {}, range {} would have replicas in one rack while another rack "
                          "is free, or on a node that is leaving",
                          mover.Names(range.goal()), Raw(range.id)));
}

Status MoveRange(const RangeMoveOptions& options, bool leader_only) {
  SPIN_ASSIGN(Mover mover, Mover::Open(options.move));
  SPIN_ASSIGN(const std::vector<RangeRoute> selected, mover.survey().Select(options.range));
  SPIN_ASSIGN(const NodeId to, mover.FindNode(options.to));
  SPIN_ASSIGN(const NodeId from, leader_only ? to : mover.FindNode(options.from));
  RangeRoute range = selected.front();
  range.target = std::vector(range.goal());
  const auto place = std::ranges::find(range.target, from);
  const bool arrived = std::ranges::count(range.target, to) > 0;
  if (place == range.target.end() && (leader_only || !arrived)) {
    return Fail(Code::kInvalid, fmt::format("range {} is on {}, not on {}", options.range,
                                            mover.Names(range.target), mover.Names({from})));
  }
  if (!mover.LiveNodes().contains(to)) {
    return Fail(Code::kUnavailable, fmt::format("{} is not running", mover.Names({to})));
  }

  if (leader_only) {
    std::iter_swap(range.target.begin(), place);
  } else if (place != range.target.end()) {
    if (arrived) {
      return Fail(Code::kInvalid, fmt::format("range {} has a replica on {} already", options.range,
                                              mover.Names({to})));
    }
    *place = to;
    SPIN_TRY(CheckRacks(mover, range));
  }
  SPIN_TRY(mover.CheckMajority(range, range.target));
  mover.PrintPlan({range});
  SPIN_TRY(FlushOutput());
  return mover.MoveTo({range});
}

RangeMoveOptions& DeclareRangeMove(Command& command, bool leader_only) {
  auto& options = command.Keep<RangeMoveOptions>();
  command.Number("RANGE", options.range, "The range's id", 1).Required();
  command
      .Text("--to", options.to,
            leader_only ? "The member that is to lead it" : "The node that is to get a replica")
      .Placeholder("NAME")
      .Required();
  options.move.Declare(command);
  command.Action([&options, leader_only] { return MoveRange(options, leader_only); });
  return options;
}

}  // namespace

void AddRangeReshape(Command& range) {
  Command& split = range.Subcommand("split", "Start a new range at a key, without copying data");
  auto& options = split.Keep<SplitOptions>();
  split.Text("KEY", options.key, "The new range's first key").Required();
  split.Text("--table", options.table, "The table that the key is in").Placeholder("NAME");
  options.move.Declare(split);
  split.Example("spin-admin range split user:5000");
  split.Action([&options] { return SplitRange(options); });

  Command& move = range.Subcommand("move", "Move one replica of a range to another node");
  move.Text("--from", DeclareRangeMove(move, false).from, "The node that is to lose its replica")
      .Placeholder("NAME")
      .Required();
  move.Example("spin-admin range move 2 --from n1 --to n4");

  Command& transfer =
      range.Subcommand("transfer-leader", "Make another member the range's preferred leader");
  DeclareRangeMove(transfer, true);
  transfer.Example("spin-admin range transfer-leader 2 --to n3");
}

}  // namespace spinnaker
