// `cluster upgrade` raises the active format version in the cluster map, and watches the nodes take
// it up. That one edit is the whole change, so the nodes finish it whether or not the command
// lives.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <tuple>

#include "coord/map_edits.h"
#include "engine/base/text.h"
#include "tools/admin/cluster/cluster_commands.h"
#include "tools/admin/cluster/mover.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

struct UpgradeOptions {
  MoveOptions move{.wait = std::chrono::minutes(1)};
  bool yes = false;
};

// A node upgrades to the newest version that it knows, which must be the one that was agreed to.
Status CheckToolIsCurrent(const Survey& survey) {
  for (const auto& [id, newest] : survey.NewestFormats()) {
    if (newest > kNewestFormat) {
      return Fail(Code::kInvalid,
                  fmt::format("{} knows format version {}, and this spin-admin only {}; use the "
                              "spin-admin of that node's release",
                              survey.nodes().at(id).name, Raw(newest), Raw(kNewestFormat)));
    }
  }
  return {};
}

Status ConfirmUpgrade(const Survey& survey, bool yes) {
  RoutingTable plan = survey.routes();
  SPIN_TRY(UpgradeFormat(plan, survey.NewestFormats()));
  std::vector<std::string> names;
  for (const auto& [id, node] : survey.nodes()) {
    names.push_back(node.name);
  }
  Tell(fmt::format(
      "This takes cluster {} from format version {} to {}, on {}. Clients are served meanwhile.\n"
      "It cannot be undone: afterwards no node can go back to a release that does not know "
      "version {}.",
      ToString(plan.cluster), Raw(survey.routes().format), Raw(plan.format), fmt::join(names, ", "),
      Raw(plan.format)));
  return yes || AskForYes()
             ? Status()
             : Fail(Code::kInvalid, "nothing was changed; to upgrade for good, give --yes");
}

// Those that do not answer too: an older release may still be able to open their files.
std::vector<std::string> NodesBefore(const Survey& survey, FormatVersion format) {
  std::vector<std::string> unsaved;
  std::vector<std::string> waiting;  // To hear that all the others have saved it.
  for (const auto& [id, node] : survey.nodes()) {
    if (!node.report || node.report->format < format) {
      unsaved.push_back(node.name);
    } else if (node.report->upgrading) {
      waiting.push_back(node.name);
    }
  }
  return unsaved.empty() ? waiting : unsaved;
}

Status AwaitFormat(Mover& mover, FormatVersion format, Duration wait) {
  const Instant deadline = mover.link().Now() + wait;
  while (!NodesBefore(mover.survey(), format).empty()) {
    if (!mover.link().PauseBefore(deadline)) {
      return Fail(Code::kUnknown,
                  fmt::format("the cluster is at format version {}, but after {} that is not "
                              "confirmed by {}. See 'spin-admin cluster status'; it is safe to run "
                              "this command again",
                              Raw(format), FormatDuration(wait),
                              fmt::join(NodesBefore(mover.survey(), format), ", ")));
    }
    std::ignore = mover.Refresh();  // If no node answers now, one may later.
  }
  return {};
}

Status UpgradeCluster(const UpgradeOptions& options) {
  SPIN_ASSIGN(Mover mover, Mover::Open(options.move));
  SPIN_TRY(CheckToolIsCurrent(mover.survey()));
  const FormatVersion before = mover.routes().format;
  const FormatVersion after = std::max(before, kNewestFormat);
  if (before != after) {
    SPIN_TRY(ConfirmUpgrade(mover.survey(), options.yes));
    SPIN_TRY(mover.EditMap("upgrade", "{}"));
  }
  if (options.move.wait != Duration()) {
    SPIN_TRY(AwaitFormat(mover, after, options.move.wait));
  }
  if (options.move.link.json) {
    Print(JsonWriter()
              .Object()
              .Field("format_version", after)
              .Field("upgraded", before != after)
              .End()
              .Line());
  } else if (options.move.wait == Duration() && !NodesBefore(mover.survey(), after).empty()) {
    Print(fmt::format("the upgrade to format version {} has begun, and is not confirmed yet\n",
                      Raw(after)));
  } else if (before != after) {
    Print(fmt::format("format version {} is now active\n", Raw(after)));
  } else {
    Print(fmt::format("format version {} is already active; there is nothing to do\n", Raw(after)));
  }
  return {};
}

}  // namespace

void AddClusterUpgrade(Command& cluster) {
  Command& upgrade =
      cluster.Subcommand("upgrade", "Start using this release's formats; there is no way back");
  auto& options = upgrade.Keep<UpgradeOptions>();
  options.move.Declare(upgrade);
  upgrade.Switch("--yes", options.yes, "Upgrade without being asked");
  upgrade.Example("spin-admin cluster upgrade --nodes 127.0.0.1:7400");
  upgrade.Example("spin-admin cluster upgrade --yes --json");
  upgrade.Action([&options] { return UpgradeCluster(options); });
}

}  // namespace spinnaker
