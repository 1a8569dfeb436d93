// `cluster check`: the leader logs a mark, and each replica hashes its cells as of that mark.
#include <fmt/core.h>

#include <algorithm>

#include "tools/admin/cluster/cluster_commands.h"
#include "tools/admin/cluster/cluster_survey.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"
#include "tools/common/text_table.h"

namespace spinnaker {
namespace {

struct CheckOptions {
  LinkOptions link;
  uint32_t range = 0;
  Duration wait = std::chrono::minutes(10);
};

struct RangeCheck {
  RangeId range{};
  Sequence sequence = 0;
  std::vector<std::pair<std::string, Result<ReplicaDigest>>> digests;  // By node name.
  bool worth_repeating = false;

  [[nodiscard]] bool complete() const {
    return std::ranges::all_of(digests, [](const auto& entry) { return entry.second.has_value(); });
  }

  [[nodiscard]] bool differs() const {
    const ReplicaDigest* first = nullptr;
    return std::ranges::any_of(digests, [&first](const auto& entry) {
      first = first == nullptr && entry.second ? &*entry.second : first;
      return entry.second && *entry.second != *first;
    });
  }

  [[nodiscard]] const char* result() const {
    return differs() ? "different" : (complete() ? "identical" : "incomplete");
  }
};

Result<Sequence> MarkRange(ClusterLink& link, const Survey& survey, const RangeRoute& range) {
  const SurveyedNode* leader = survey.Leader(range);
  if (leader == nullptr) {
    return Fail(Code::kUnavailable, "the range has no leader");
  }
  return link.Ask({leader->address, "check", RangeArguments(range.id)}, link.options().timeout)
      .text.and_then(ParseCheckReply);
}

RangeCheck CheckOnce(ClusterLink& link, const Survey& survey, const RangeRoute& range,
                     Duration wait) {
  const Result<Sequence> mark = MarkRange(link, survey, range);
  RangeCheck check{.range = range.id, .sequence = mark.value_or(0), .worth_repeating = !mark};
  const std::string arguments =
      fmt::format(R"({{"range":{},"sequence":{}}})", Raw(range.id), check.sequence);
  const Instant deadline = link.Now() + wait;
  for (const SurveyedReplica& replica : survey.Cohort(range)) {
    const SurveyedNode& node = *replica.node;
    if (!mark || !node.report) {
      check.digests.emplace_back(node.name, Fail(node.report ? mark.error() : node.report.error()));
      continue;
    }
    AdminAnswer answer;
    do {
      answer = link.Ask({node.address, "digest", arguments}, wait);
    } while (answer.outcome == Outcome::kRetry && link.PauseBefore(deadline));
    // It passed the mark by installing SSTables, or has restarted since.
    check.worth_repeating |= answer.outcome == Outcome::kRefused;
    check.digests.emplace_back(node.name, answer.text.and_then(ParseDigestReply));
  }
  return check;
}

Result<RangeCheck> CheckRange(ClusterLink& link, Survey& survey, const RangeRoute& range,
                              Duration wait) {
  RangeCheck check = CheckOnce(link, survey, range, wait);
  const Instant deadline = link.Now() + link.options().timeout;
  while (check.worth_repeating && !check.differs() && link.PauseBefore(deadline)) {
    SPIN_ASSIGN(survey, Survey::Take(link));
    check = CheckOnce(link, survey, range, wait);
  }
  return check;
}

void PrintChecks(const std::vector<RangeCheck>& checks, bool as_json) {
  JsonWriter json;
  json.Object().Key("ranges").Array();
  TextTable table({">RANGE", "RESULT", ">SEQUENCE", "NODE", ">CELLS", "HASH"});
  for (const RangeCheck& check : checks) {
    json.Object().Field("id", check.range).Field("result", check.result());
    json.Field("sequence", check.sequence).Key("replicas").Array();
    std::vector<std::string> row = {std::to_string(Raw(check.range)), check.result(),
                                    std::to_string(check.sequence)};
    for (const auto& [node, digest] : check.digests) {
      json.Object().Field("node", node);
      if (digest) {
        json.Field("cells", digest->cells).Field("hash", digest->hash).End();
        row.insert(row.end(), {node, std::to_string(digest->cells), digest->hash});
      } else {
        json.Field("error", digest.error().message).End();
        row.insert(row.end(), {node, "", digest.error().message});
      }
      table.Add(std::exchange(row, std::vector<std::string>(3)));
    }
    json.End().End();
  }
  Print(as_json ? json.End().End().Line() : table.Render());
}

Status CheckCluster(const CheckOptions& options) {
  SPIN_ASSIGN(const auto link, ClusterLink::Open(options.link));
  SPIN_ASSIGN(Survey survey, Survey::Take(*link));
  SPIN_ASSIGN(const std::vector<RangeRoute> ranges, survey.Select(options.range));
  std::vector<RangeCheck> checks;
  Progress progress("ranges checked", ranges.size(), Progress::Unit::kItems);
  for (const RangeRoute& range : ranges) {
    SPIN_ASSIGN(RangeCheck check, CheckRange(*link, survey, range, options.wait));
    checks.push_back(std::move(check));
    progress.Update(checks.size());
  }
  progress.Clear();
  PrintChecks(checks, options.link.json);
  if (std::ranges::any_of(checks, &RangeCheck::differs)) {
    return Fail(Code::kCorrupt,
                "replicas differ; keep a copy of the odd node's data directory and log, and then "
                "rebuild it from empty");
  }
  if (!std::ranges::all_of(checks, &RangeCheck::complete)) {
    return Fail(Code::kUnavailable,
                "some replicas could not be compared; see 'spin-admin cluster status'");
  }
  return {};
}

}  // namespace

void AddClusterCheck(Command& cluster) {
  Command& check = cluster.Subcommand("check", "Compare the replicas of each range at one LSN");
  auto& options = check.Keep<CheckOptions>();
  check.Number("RANGE", options.range, "Only this range", 1);
  options.link.Declare(check);
  check.Time("--wait", options.wait,
             "How long a replica may take to reach the LSN and read its data",
             std::chrono::milliseconds(1));
  check.Example("spin-admin cluster check --nodes 127.0.0.1:7400");
  check.Action([&options] { return CheckCluster(options); });
}

}  // namespace spinnaker
