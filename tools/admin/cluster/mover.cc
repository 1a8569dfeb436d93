#include "tools/admin/cluster/mover.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <optional>

#include "engine/base/text.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"
#include "tools/common/text_table.h"

namespace spinnaker {

void MoveOptions::Declare(Command& command) {
  link.Declare(command);
  command.Time("--wait", wait, "How long to watch; with 0, leave the cluster to it");
}

Result<Mover> Mover::Open(const MoveOptions& options) {
  SPIN_ASSIGN(auto link, ClusterLink::Open(options.link));
  SPIN_ASSIGN(Survey survey, Survey::Take(*link));
  return Mover(options, std::move(link), std::move(survey));
}

Status Mover::Refresh() {
  SPIN_ASSIGN(survey_, Survey::Take(*link_));
  return {};
}

std::set<NodeId> Mover::LiveNodes() const {
  std::set<NodeId> live;
  for (const auto& [id, node] : survey_.nodes()) {
    if (node.report && node.report->joined) {
      live.insert(id);
    }
  }
  return live;
}

std::string Mover::Names(const std::vector<NodeId>& nodes) const {
  std::string names;
  for (const NodeId node : nodes) {
    names += (names.empty() ? "" : " ") + survey_.nodes().at(node).name;
  }
  return names;
}

Result<NodeId> Mover::FindNode(const std::string& name) const {
  if (const NodeRoute* node = routes().FindNode(name)) {
    return node->id;
  }
  std::vector<std::string> known;
  for (const auto& [id, node] : survey_.nodes()) {
    known.push_back(node.name);
  }
  return Fail(Code::kNotFound, fmt::format("the cluster has no node {}, only {}", Printable(name),
                                           fmt::join(known, ", ")));
}

Status Mover::CheckMajority(const RangeRoute& range, const std::vector<NodeId>& target) const {
  const auto sound =
      std::ranges::count_if(survey_.Cohort(range), [](const SurveyedReplica& replica) {
        return replica.report != nullptr && replica.report->sound;
      });
  if (static_cast<size_t>(sound) < MajorityOf(range)) {
    return Fail(
        Code::kUnavailable,
        fmt::format("range {} has no majority to agree to a change: {} of its replicas on "
                    "{} are up and sound. Bring another back, or see 'spin-admin range recover'",
                    Raw(range.id), sound, Names(range.cohort)));
  }
  const std::set<NodeId> live = LiveNodes();
  std::vector<NodeId> down;
  std::ranges::copy_if(target, std::back_inserter(down),
                       [&](NodeId node) { return !live.contains(node); });
  if (target.size() - down.size() <= target.size() / 2) {
    return Fail(Code::kUnavailable,
                fmt::format("that would leave range {} without a majority, on {}, with {} down",
                            Raw(range.id), Names(target), Names(down)));
  }
  return {};
}

Status Mover::EditMap(const std::string& command, const std::string& arguments) {
  const Instant deadline = link_->Now() + options_.link.timeout;
  std::optional<Error> doubt;
  do {
    for (const auto& [id, node] : survey_.nodes()) {
      if (!node.report) {
        continue;
      }
      const AdminAnswer answer =
          link_->Ask({node.address, command, arguments}, options_.link.timeout);
      if (answer.text || answer.outcome == Outcome::kInvalid ||
          answer.outcome == Outcome::kRefused) {
        return answer.text.map([](const std::string& /*empty*/) {});
      }
      doubt = answer.text.error();
    }
  } while (link_->PauseBefore(deadline));
  if (!doubt) {
    return Fail(Code::kUnavailable, "no node answers");
  }
  return Fail(Code::kUnknown, doubt->message + "; it is safe to run this command again");
}

Status Mover::Await(const std::string& what, const std::function<Result<size_t>()>& unfinished) {
  if (options_.wait == Duration()) {
    return {};
  }
  const Instant deadline = link_->Now() + options_.wait;
  std::optional<Progress> progress;
  size_t most = 0;
  do {
    if (!Refresh()) {
      continue;
    }
    SPIN_ASSIGN(const size_t left, unfinished());
    if (left == 0) {
      return {};
    }
    if (left > most) {
      progress.emplace(what, most = left, Progress::Unit::kItems);
    }
    progress->Update(most - left);
  } while (link_->PauseBefore(deadline));
  return Fail(Code::kUnknown,
              fmt::format("not finished after {}; the cluster goes on by itself, and "
                          "'spin-admin cluster status' shows how far it is",
                          FormatDuration(options_.wait)));
}

// A leader hurries only if the preferred leader changes in its own time. An answer that is lost
// does no harm, since this is repeated for as long as the tool watches.
void Mover::ReturnLeaderships(const std::vector<RangeRoute>& ranges) {
  std::vector<AdminCall> calls;
  for (const RangeRoute& wanted : ranges) {
    const NodeId preferred = wanted.goal().front();
    const SurveyedNode* leader = survey_.Leader(*routes().FindRange(wanted.id));
    if (leader != nullptr && routes().FindNode(preferred) != nullptr &&
        leader != &survey_.nodes().at(preferred)) {
      calls.push_back({leader->address, "go-home",
                       fmt::format(R"({{"range":{},"home":{}}})", Raw(wanted.id), Raw(preferred))});
    }
  }
  if (!calls.empty()) {
    link_->AskAll(calls, options_.link.timeout);
  }
}

Status Mover::MoveTo(const std::vector<RangeRoute>& ranges) {
  JsonWriter json;
  json.Object().Key("ranges").Array();
  for (const RangeRoute& range : ranges) {
    SPIN_TRY(CheckMajority(range, range.goal()));
    json.Object().Field("range", range.id).Key("target").Array();
    for (const NodeId node : range.goal()) {
      json.Value(node);
    }
    json.End().End();
  }
  SPIN_TRY(EditMap("retarget", json.End().End().Take()));
  ReturnLeaderships(ranges);

  std::set<RangeId> begun;  // The routes lag the edit a little.
  return Await("ranges moved", [&]() -> Result<size_t> {
    const std::set<NodeId> live = LiveNodes();
    size_t left = 0;
    for (const RangeRoute& wanted : ranges) {
      const RangeRoute& range = *routes().FindRange(wanted.id);
      if (range.goal() == wanted.goal()) {
        begun.insert(range.id);
      } else if (begun.contains(range.id)) {
        return Fail(Code::kUnavailable,
                    fmt::format("range {} is now bound for {}: its move was rolled back, because a "
                                "node did not answer, or was replaced by another",
                                Raw(range.id), Names(range.goal())));
      }
      const SurveyedNode* leader = survey_.Leader(range);
      const NodeId preferred = wanted.goal().front();
      const bool led = leader != nullptr &&
                       (leader == &survey_.nodes().at(preferred) || !live.contains(preferred));
      left += led && std::ranges::is_permutation(range.cohort, wanted.goal()) ? 0 : 1;
    }
    ReturnLeaderships(ranges);
    return left;
  });
}

void Mover::PrintPlan(const std::vector<RangeRoute>& ranges) const {
  JsonWriter json;
  json.Object().Key("ranges").Array();
  TextTable table({">RANGE", "FROM", "TO", "LEADER"});
  for (const RangeRoute& range : ranges) {
    json.Object().Field("id", range.id);
    for (const auto& [field, nodes] : {std::pair("from", range.cohort), {"to", range.goal()}}) {
      json.Key(field).Array();
      for (const NodeId node : nodes) {
        json.Value(survey_.nodes().at(node).name);
      }
      json.End();
    }
    const std::string leader = Names({range.goal().front()});
    json.Field("leader", leader).End();
    table.Add({std::to_string(Raw(range.id)), Names(range.cohort), Names(range.goal()), leader});
  }
  if (options_.link.json) {
    Print(json.End().End().Line());
  } else {
    Print(ranges.empty() ? "nothing to move\n" : table.Render());
  }
}

}  // namespace spinnaker
