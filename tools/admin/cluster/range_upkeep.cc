// `range flush` and `range compact`.
#include <fmt/core.h>

#include <algorithm>

#include "tools/admin/cluster/cluster_commands.h"
#include "tools/admin/cluster/cluster_survey.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"
#include "tools/common/text_table.h"

namespace spinnaker {
namespace {

struct UpkeepOptions {
  LinkOptions link;
  uint32_t range = 0;
  Duration wait = std::chrono::hours(1);
};

// A node that is down is reported and passed over, so that upkeep works during an outage.
Status RunUpkeep(const std::string& command, const UpkeepOptions& options) {
  SPIN_ASSIGN(const auto link, ClusterLink::Open(options.link));
  SPIN_ASSIGN(const Survey survey, Survey::Take(*link));
  SPIN_ASSIGN(const std::vector<RangeRoute> ranges, survey.Select(options.range));
  const std::string arguments = options.range == 0 ? "{}" : RangeArguments(ranges[0].id);

  std::vector<const SurveyedNode*> holders;
  std::vector<AdminCall> calls;
  for (const auto& [id, node] : survey.nodes()) {
    if (options.range == 0 || std::ranges::count(ranges[0].cohort, id) != 0) {
      holders.push_back(&node);
      if (node.report) {
        calls.push_back({node.address, command, arguments});
      }
    }
  }
  const std::vector<AdminAnswer> answers = link->AskAll(calls, options.wait);

  Status outcome = calls.empty() ? Fail(Code::kUnavailable, "no replica answers") : Status();
  JsonWriter json;
  json.Object().Key("nodes").Array();
  TextTable table({"NODE", "RESULT"});
  auto answer = answers.begin();
  for (const SurveyedNode* node : holders) {
    std::string result = "down";
    if (node->report) {
      const Result<std::string>& text = (answer++)->text;
      result = text ? "done" : "failed";
      if (!text) {
        outcome = Fail(text.error().code, fmt::format("{} failed on {}: {}", command, node->name,
                                                      text.error().message));
      }
    }
    json.Object().Field("node", node->name).Field("result", result).End();
    table.Add({node->name, result});
  }
  Print(options.link.json ? json.End().End().Line() : table.Render());
  return outcome;
}

void AddUpkeep(Command& range, const std::string& name, const char* summary) {
  Command& command = range.Subcommand(name, summary);
  auto& options = command.Keep<UpkeepOptions>();
  command.Number("RANGE", options.range, "Only this range", 1);
  options.link.Declare(command);
  command.Time("--wait", options.wait, "How long the work may take", std::chrono::milliseconds(1));
  command.Example(fmt::format("spin-admin range {} --nodes 127.0.0.1:7400", name));
  command.Example(fmt::format("spin-admin range {} 2", name));
  command.Action([name, &options] { return RunUpkeep(name, options); });
}

}  // namespace

void AddRangeFlushAndCompact(Command& range) {
  AddUpkeep(range, "flush", "Write memtables to SSTables on every running replica, and wait");
  AddUpkeep(range, "compact", "Merge SSTables on every running replica, and wait");
}

}  // namespace spinnaker
