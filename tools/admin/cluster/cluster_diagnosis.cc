#include "tools/admin/cluster/cluster_diagnosis.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <map>
#include <span>
#include <utility>

namespace spinnaker {
namespace {

// One failure touches many ranges, so those of which the same is said share a sentence.
class RangeRemarks {
 public:
  // `remark` follows "range 1", and has {is} and {has} for its verbs.
  void Add(RangeId range, const std::string& remark) { ranges_[remark].push_back(Raw(range)); }

  void AppendTo(std::vector<std::string>& sentences) const {
    constexpr size_t kMostNamed = 8;
    for (const auto& [remark, ids] : ranges_) {
      const bool one = ids.size() == 1;
      const size_t named = std::min(ids.size(), kMostNamed);
      sentences.push_back(fmt::format(
          "{} {}{} {}", one ? "range" : "ranges", fmt::join(std::span(ids).first(named), ", "),
          named < ids.size() ? fmt::format(" and {} more", ids.size() - named) : "",
          fmt::format(fmt::runtime(remark), fmt::arg("is", one ? "is" : "are"),
                      fmt::arg("has", one ? "has" : "have"))));
    }
  }

 private:
  std::map<std::string, std::vector<uint32_t>> ranges_;
};

// A name as part of a remark.
std::string OnNode(const SurveyedNode& node) {
  std::string text = "on ";
  for (const char letter : node.name) {
    text.append(letter == '{' || letter == '}' ? 2 : 1, letter);
  }
  return text + " ";
}

bool Answers(const Survey& survey, const std::string& name) {
  return std::ranges::any_of(survey.nodes(), [&](const auto& entry) {
    return entry.second.name == name && entry.second.report;
  });
}

void DiagnoseNode(const Survey& survey, const SurveyedNode& node, Diagnosis& diagnosis) {
  const auto note = [&](std::string_view what) {
    diagnosis.problems.push_back(fmt::format("{} {}", node.name, what));
  };
  if (!node.report) {
    note("does not answer: " + node.report.error().message);
    return;
  }
  const FormatVersion active = survey.routes().format;
  if (node.report->newest_format < active) {  // It takes the cluster map for another cluster's.
    note(fmt::format("runs a release that does not know format version {}; install the new one",
                     Raw(active)));
    return;
  }
  if (node.report->format < active) {
    note(
        fmt::format("has not saved format version {} yet; if that lasts, check its data disk and "
                    "its connection to ZooKeeper",
                    Raw(active)));
  }
  if (node.report->zookeeper == "unreachable") {
    note("cannot reach ZooKeeper; leaders go on, but none can be elected");
  } else if (node.report->zookeeper == "empty") {
    note("finds ZooKeeper empty; run 'spin-admin cluster restore-metadata'");
  } else if (node.report->zookeeper == "foreign") {
    note("finds another cluster in ZooKeeper; check its --zookeeper");
  } else if (!node.report->joined) {
    note("has not joined the cluster yet");
  }
  for (const LinkReport& link : node.report->links) {
    if (!link.up && Answers(survey, link.node)) {
      note(fmt::format("has no link to {}, which is running; their messages say why", link.node));
    }
  }
  if (node.report->slow_log) {
    diagnosis.warnings.push_back(node.name + " has had a slow log device in the last minute");
  }
  if (node.report->slow_data) {
    diagnosis.warnings.push_back(node.name +
                                 " has held writes back for its data disk in the last minute");
  }
}

// Null if all is well with it.
const char* ReplicaProblem(const ReplicaReport* replica, bool led) {
  if (replica == nullptr) {
    return "{has} no replica yet";
  }
  if (replica->damaged) {
    return "{is} damaged, and waiting for a repair from a peer";
  }
  if (!replica->sound) {
    return "may have forgotten writes, and cannot vote until caught up";
  }
  if (replica->low_on_space) {
    return "{is} low on disk space";
  }
  if (led && replica->role == "candidate") {
    return "{is} not following the leader";
  }
  return led && !replica->caught_up ? "{is} catching up" : nullptr;
}

struct RangeFindings {
  RangeRemarks leaderless;
  RangeRemarks replicas;
  RangeRemarks exposed;
  RangeRemarks lagging;
};

void DiagnoseRange(const Survey& survey, const RangeRoute& range, RangeFindings& findings) {
  const SurveyedNode* leader = survey.Leader(range);
  const size_t answering = survey.Answering(range);
  if (leader == nullptr) {
    findings.leaderless.Add(range.id, fmt::format("{{has}} no leader; {} of {} replicas answer",
                                                  answering, range.cohort.size()));
  } else if (answering < range.cohort.size() && answering <= MajorityOf(range)) {
    findings.exposed.Add(range.id, "{has} no replica to spare, and would stop at the next failure");
  }
  for (const auto& [node, report] : survey.Cohort(range)) {
    if (!node->report) {
      continue;
    }
    if (const char* problem = ReplicaProblem(report, leader != nullptr)) {
      findings.replicas.Add(range.id, OnNode(*node) + problem);
    } else if (const FollowerReport* follower = survey.AsFollower(range, *node);
               follower != nullptr && !follower->keeps_up && follower->lag_records > 0) {
      findings.lagging.Add(range.id, OnNode(*node) + "{is} not keeping up with the leader");
    }
  }
}

}  // namespace

Diagnosis Diagnose(const Survey& survey) {
  RangeFindings findings;
  for (const RangeRoute& range : survey.routes().ranges) {
    DiagnoseRange(survey, range, findings);
  }
  Diagnosis diagnosis;
  if (survey.routes().restoring != 0) {
    diagnosis.problems.emplace_back(
        "the restore of a backup is not complete, so no reads are served; wait for 'spin-admin "
        "backup restore', or run it again");
  }
  findings.leaderless.AppendTo(diagnosis.problems);
  for (const auto& [id, node] : survey.nodes()) {
    DiagnoseNode(survey, node, diagnosis);
  }
  findings.replicas.AppendTo(diagnosis.problems);
  findings.exposed.AppendTo(diagnosis.problems);
  findings.lagging.AppendTo(diagnosis.warnings);
  return diagnosis;
}

}  // namespace spinnaker
