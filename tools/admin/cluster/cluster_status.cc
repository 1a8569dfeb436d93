#include <fmt/chrono.h>
#include <fmt/format.h>
#include <unistd.h>

#include <algorithm>
#include <ctime>

#include "coord/map_edits.h"
#include "engine/base/text.h"
#include "tools/admin/cluster/cluster_commands.h"
#include "tools/admin/cluster/cluster_diagnosis.h"
#include "tools/admin/cluster/cluster_survey.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"
#include "tools/common/text_table.h"

namespace spinnaker {
namespace {

struct StatusOptions {
  LinkOptions link;
  Duration wait{};
  bool watch = false;
  Duration interval = std::chrono::seconds(1);
};

void WriteFields(JsonWriter& json, const JsonFields& fields) {
  for (const auto& [name, value] : fields) {
    json.Key(name).Verbatim(value);
  }
}

void WriteBound(JsonWriter& json, std::string_view name, const std::string& row) {
  if (const std::optional<RowName> bound = ParseRowKey(row)) {
    json.Key(name).Object().Field("table", bound->table).Field("key", bound->key).End();
  } else {
    json.Field(name, nullptr);
  }
}

void WriteRangeStatus(JsonWriter& json, const Survey& survey, const RangeRoute& range) {
  json.Object().Field("id", range.id).Key("leader");
  const SurveyedNode* leader = survey.Leader(range);
  leader != nullptr ? json.Value(leader->name) : json.Value(nullptr);
  json.Field("epoch", survey.CurrentEpoch(range));
  WriteBound(json, "from", range.span.from);
  WriteBound(json, "to", range.span.to);
  json.Key("target").Array();
  for (const NodeId node : range.goal()) {
    json.Value(survey.nodes().at(node).name);
  }
  json.End().Key("replicas").Array();
  for (const auto& [node, report] : survey.Cohort(range)) {
    json.Object().Field("node", node->name).Field("up", report != nullptr);
    if (report != nullptr) {
      WriteFields(json, report->fields);
    }
    json.End();
  }
  json.End().End();
}

void WriteHealth(JsonWriter& json, const Diagnosis& diagnosis) {
  json.Field("healthy", diagnosis.problems.empty());
  for (const auto& [name, sentences] :
       {std::pair("problems", &diagnosis.problems), std::pair("warnings", &diagnosis.warnings)}) {
    json.Key(name).Array();
    for (const std::string& sentence : *sentences) {
      json.Value(sentence);
    }
    json.End();
  }
}

std::string StatusAsJson(const Survey& survey, const Diagnosis& diagnosis) {
  JsonWriter json;
  json.Object().Field("cluster", ToString(survey.routes().cluster));
  WriteHealth(json, diagnosis);
  json.Field("format_version", survey.routes().format);
  json.Key("nodes").Array();
  for (const auto& [id, node] : survey.nodes()) {
    json.Object()
        .Field("name", node.name)
        .Field("address", node.address)
        .Field("rack", survey.routes().FindNode(id)->rack)
        .Field("leaving", survey.routes().FindNode(id)->leaving)
        .Field("up", node.report.has_value());
    if (node.report) {
      WriteFields(json, node.report->fields);
    }
    json.End();
  }
  json.End().Key("ranges").Array();
  for (const RangeRoute& range : survey.routes().ranges) {
    WriteRangeStatus(json, survey, range);
  }
  return json.End().End().Line();
}

std::string NodesAsTable(const Survey& survey) {
  TextTable table({"NODE", "ADDRESS", "STATE", "ZOOKEEPER", "DURABILITY", "LOG IN USE",
                   "NEWEST FORMAT", "LINKS"});
  for (const auto& [id, node] : survey.nodes()) {
    if (!node.report) {
      table.Add({node.name, Printable(node.address), "down"});
      continue;
    }
    std::string links;
    for (const LinkReport& link : node.report->links) {
      links += fmt::format("{}:{} ", link.node, link.up ? link.transport : "down");
    }
    table.Add({node.name, Printable(node.address), node.report->joined ? "up" : "joining",
               node.report->zookeeper, node.report->durability,
               FormatSize(node.report->log_pinned_bytes) + " of " +
                   FormatSize(node.report->log_capacity_bytes),
               std::to_string(Raw(node.report->newest_format)), links});
  }
  return table.Render();
}

std::string RangesAsTable(const Survey& survey) {
  TextTable table({">RANGE", "FROM", "NODE", "ROLE", ">EPOCH", ">COMMITTED", ">LAST", ">LAG",
                   ">SSTABLES", ">SIZE"});
  for (const RangeRoute& range : survey.routes().ranges) {
    std::string id = std::to_string(Raw(range.id));
    std::string from = range.span.from.empty() ? "(start)" : DescribeRow(range.span.from);
    for (const auto& [node, report] : survey.Cohort(range)) {
      std::vector<std::string> row = {std::exchange(id, ""), std::exchange(from, ""), node->name,
                                      report != nullptr ? report->role : "down"};
      if (report != nullptr) {
        const FollowerReport* follower = survey.AsFollower(range, *node);
        row.insert(row.end(), {std::to_string(Raw(report->promised)), ToString(report->committed),
                               ToString(report->last),
                               follower != nullptr ? std::to_string(follower->lag_records) : "-",
                               std::to_string(report->tables), FormatSize(report->table_bytes)});
      }
      table.Add(std::move(row));
    }
    for (const NodeId node : range.target) {
      if (std::ranges::count(range.cohort, node) == 0) {
        table.Add({"", "", survey.nodes().at(node).name, "incoming"});
      }
    }
  }
  return table.Render();
}

std::string FormatAsText(const Survey& survey) {
  RoutingTable plan = survey.routes();
  const bool can_upgrade =
      plan.format < kNewestFormat && UpgradeFormat(plan, survey.NewestFormats());
  return fmt::format("format version {} is active{}\n", Raw(survey.routes().format),
                     can_upgrade ? "; every node is ready for 'spin-admin cluster upgrade'" : "");
}

std::string StatusAsText(const Survey& survey, const Diagnosis& diagnosis) {
  std::string text = fmt::format("cluster {} is {}\n", ToString(survey.routes().cluster),
                                 diagnosis.problems.empty() ? "healthy" : "not healthy:");
  for (const std::string& problem : diagnosis.problems) {
    text += "  " + problem + "\n";
  }
  for (const std::string& warning : diagnosis.warnings) {
    text += "  warning: " + warning + "\n";
  }
  return text + FormatAsText(survey) + "\n" + NodesAsTable(survey) + "\n" + RangesAsTable(survey);
}

// One look at the cluster. If no node answers, that is its one problem.
struct Look {
  explicit Look(ClusterLink& link)
      : survey(Survey::Take(link)),
        diagnosis(survey ? Diagnose(*survey) : Diagnosis{{survey.error().message}}) {}

  [[nodiscard]] bool healthy() const { return diagnosis.problems.empty(); }

  [[nodiscard]] std::string Render(bool as_json) const {
    if (survey) {
      return as_json ? StatusAsJson(*survey, diagnosis) : StatusAsText(*survey, diagnosis);
    }
    if (!as_json) {
      return fmt::format("the cluster is out of reach:\n  {}\n", survey.error().message);
    }
    JsonWriter json;
    WriteHealth(json.Object().Field("cluster", nullptr), diagnosis);
    return json.Key("nodes").Array().End().Key("ranges").Array().End().End().Line();
  }

  Result<Survey> survey;
  Diagnosis diagnosis;
};

// On a terminal each report takes the place of the last.
Status PrintWatched(const Look& look, bool as_json) {
  if (!as_json) {
    Print(fmt::format("{}{:%Y-%m-%dT%H:%M:%S}Z ",
                      isatty(STDOUT_FILENO) == 1 ? "\x1b[H\x1b[2J" : "\n",
                      fmt::gmtime(std::time(nullptr))));
  }
  Print(look.Render(as_json));
  return FlushOutput();
}

Status ShowClusterStatus(const StatusOptions& options) {
  SPIN_ASSIGN(const auto link, ClusterLink::Open(options.link));
  const bool waits = options.wait != Duration();
  const Instant deadline = options.watch && !waits ? Instant::max() : link->Now() + options.wait;
  Look look(*link);
  // Only what may pass is worth another look; a wrong password will not.
  for (; look.survey || look.survey.error().code != Code::kInvalid; look = Look(*link)) {
    if (options.watch) {
      SPIN_TRY(PrintWatched(look, options.link.json));
    }
    if ((waits && look.healthy()) || !link->PauseBefore(deadline)) {
      break;
    }
    const Instant next = std::min(deadline, link->Now() + options.interval);
    while (options.watch && link->PauseBefore(next)) {
    }
  }
  SPIN_TRY(look.survey);
  if (!options.watch) {
    Print(look.Render(options.link.json));
  }
  if (waits && !look.healthy()) {
    return Fail(Code::kUnavailable,
                fmt::format("not healthy after {}: {}", FormatDuration(options.wait),
                            look.diagnosis.problems.front()));
  }
  return {};
}

}  // namespace

void AddClusterStatus(Command& cluster) {
  Command& status = cluster.Subcommand("status", "Show the nodes, the ranges and what is wrong");
  auto& options = status.Keep<StatusOptions>();
  options.link.Declare(status);
  status.Time("--wait", options.wait,
              "Wait this long for the cluster to be healthy, and fail if it is not");
  status.Switch("--watch", options.watch,
                "Show it again and again, until Ctrl-C or the end of --wait");
  status.Time("--interval", options.interval, "Between the reports of --watch",
              std::chrono::milliseconds(10));
  status.Example("spin-admin cluster status --nodes 127.0.0.1:7400");
  status.Example("spin-admin cluster status --wait 30s --json");
  status.Example("spin-admin cluster status --watch");
  status.Action([&options] { return ShowClusterStatus(options); });
}

}  // namespace spinnaker
