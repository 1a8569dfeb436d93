#include <fmt/format.h>

#include <algorithm>

#include "engine/base/text.h"
#include "tools/admin/cluster_commands.h"
#include "tools/admin/cluster_survey.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"
#include "tools/common/text_table.h"

namespace spinnaker {
namespace {

struct StatusOptions {
  LinkOptions link;
  Duration wait{};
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

std::string StatusAsJson(const Survey& survey, const std::vector<std::string>& problems) {
  JsonWriter json;
  json.Object()
      .Field("cluster", ToString(survey.routes().cluster))
      .Field("healthy", problems.empty());
  json.Key("problems").Array();
  for (const std::string& problem : problems) {
    json.Value(problem);
  }
  json.End().Key("nodes").Array();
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
  TextTable table({"NODE", "ADDRESS", "STATE", "ZOOKEEPER", "DURABILITY", "LOG IN USE", "LINKS"});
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
               links});
  }
  return table.Render();
}

std::string RangesAsTable(const Survey& survey) {
  TextTable table(
      {">RANGE", "FROM", "NODE", "ROLE", ">EPOCH", ">COMMITTED", ">LAST", ">SSTABLES", ">SIZE"});
  for (const RangeRoute& range : survey.routes().ranges) {
    std::string id = std::to_string(Raw(range.id));
    std::string from = range.span.from.empty() ? "(start)" : DescribeRow(range.span.from);
    for (const auto& [node, report] : survey.Cohort(range)) {
      std::vector<std::string> row = {std::exchange(id, ""), std::exchange(from, ""), node->name,
                                      report != nullptr ? report->role : "down"};
      if (report != nullptr) {
        row.insert(row.end(), {std::to_string(Raw(report->promised)), ToString(report->committed),
                               ToString(report->last), std::to_string(report->tables),
                               FormatSize(report->table_bytes)});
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

std::string StatusAsText(const Survey& survey, const std::vector<std::string>& problems) {
  std::string text = fmt::format("cluster {} is {}\n", ToString(survey.routes().cluster),
                                 problems.empty() ? "healthy" : "not healthy:");
  for (const std::string& problem : problems) {
    text += "  " + problem + "\n";
  }
  return text + "\n" + NodesAsTable(survey) + "\n" + RangesAsTable(survey);
}

Status ShowClusterStatus(const StatusOptions& options) {
  SPIN_ASSIGN(const auto link, ClusterLink::Open(options.link));
  const Instant deadline = link->Now() + options.wait;
  Result<Survey> survey = Survey::Take(*link);
  while ((!survey || !survey->Problems().empty()) && link->PauseBefore(deadline)) {
    survey = Survey::Take(*link);
  }
  SPIN_TRY(survey);
  const std::vector<std::string> problems = survey->Problems();
  Print(options.link.json ? StatusAsJson(*survey, problems) : StatusAsText(*survey, problems));
  if (options.wait != Duration() && !problems.empty()) {
    return Fail(Code::kUnavailable, fmt::format("not healthy after {}: {}",
                                                FormatDuration(options.wait), problems.front()));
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
  status.Example("spin-admin cluster status --nodes 127.0.0.1:7400");
  status.Example("spin-admin cluster status --wait 30s --json");
  status.Action([&options] { return ShowClusterStatus(options); });
}

}  // namespace spinnaker
