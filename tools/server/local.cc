// `spinnaker local`: a whole cluster on this machine.
#include <fmt/format.h>
#include <fmt/ranges.h>

#include <csignal>
#include <set>

#include "tools/common/local_cluster.h"
#include "tools/common/output.h"
#include "tools/common/text_table.h"
#include "tools/server/commands.h"
#include "tools/server/stop_signals.h"

namespace spinnaker {
namespace {

constexpr uint16_t kDefaultClientPort = 7400;

std::vector<const LocalCluster::Member*> EveryProcess(const LocalCluster& cluster) {
  std::vector<const LocalCluster::Member*> all = {&cluster.zookeeper()};
  for (const LocalCluster::Member& member : cluster.members()) {
    all.push_back(&member);
  }
  return all;
}

Status PrintHowToConnect(const LocalCluster& cluster) {
  TextTable table({"NAME", ">PID", "ADDRESS", "MESSAGES"});
  for (const LocalCluster::Member* member : EveryProcess(cluster)) {
    table.Add({member->name, std::to_string(member->process->pid()), member->address,
               cluster.OutputPath(*member)});
  }
  Print(table.Render());
  Print(fmt::format(
      "\nThe cluster is up; Ctrl-C stops it and keeps its data. In another shell:\n\n"
      "  export SPIN_NODES={0}\n  {1} put greeting text hello\n  {1} get greeting text\n"
      "  {2} cluster status\n\n",
      fmt::join(cluster.addresses(), ","), FindProgram("spin-cli"), FindProgram("spin-admin")));
  return FlushOutput();
}

std::string ShellLine(const std::vector<std::string>& command) {
  std::string line;
  for (const std::string& word : command) {
    std::string escaped;
    for (const char letter : word) {
      const bool special =
          std::string_view(" \t\"'\\$`&|;<>()[]{}*?!#~").find(letter) != std::string_view::npos;
      escaped.append(special ? "\\" : "").push_back(letter);
    }
    line += " " + escaped;
  }
  return line;
}

// People kill a process to see what happens, so the others stay up.
void ReportEndingsUntilStopped(const LocalCluster& cluster) {
  std::set<std::string> reported;
  while (!AwaitStopSignal(std::chrono::milliseconds(200))) {
    for (const LocalCluster::Member* member : EveryProcess(cluster)) {
      const std::optional<std::string> ending = member->process->Wait();
      if (!ending || !reported.insert(member->name).second) {
        continue;
      }
      Tell(fmt::format("{} {}; see {}. The others go on.", member->name, *ending,
                       cluster.OutputPath(*member)));
      if (member != &cluster.zookeeper()) {
        Tell("To bring it back:\n " + ShellLine(cluster.ServeCommand(*member)));
      }
    }
  }
}

Status RunLocalCluster(LocalClusterOptions options) {
  if (options.dir.empty()) {
    return Fail(Code::kInvalid, "--dir is empty; say where the cluster keeps its data");
  }
  std::signal(SIGPIPE, SIG_IGN);
  SPIN_TRY(CatchStopSignals());
  options.interrupted = [] { return AwaitStopSignal({}); };
  const auto cluster = LocalCluster::Start(std::move(options));
  if (!cluster) {
    return AwaitStopSignal({}) ? Status() : Fail(cluster.error());
  }
  SPIN_TRY(PrintHowToConnect(**cluster));
  ReportEndingsUntilStopped(**cluster);
  Tell("stopping the cluster");
  return {};
}

}  // namespace

void AddLocalCommand(Command& program) {
  Command& local = program.Subcommand("local", "Run ZooKeeper and a cluster on this machine");
  auto& options = local.Keep<LocalClusterOptions>();
  options.first_port = kDefaultClientPort;
  local.Text("--dir", options.dir, "Where everything is kept for the next start")
      .Placeholder("DIR")
      .Required();
  local.Number("--nodes", options.nodes, "How many nodes a new cluster has", 1, 100).shown_default =
      "3";
  local.Number("--replicas", options.replicas,
               "Copies of each range: 1, 3 or 5 (default: 3, or 1 on fewer nodes)", 1);
  local
      .List("--split-keys", options.split_keys,
            "The keys at which ranges start (default: one range for each node)")
      .Placeholder("K[,K...]");
  local.Number("--port", options.first_port, "The first node's port, if it is free; 0 for any");
  local.Rest("SERVE_FLAGS", options.serve_flags, "After --: more flags for each node's 'serve'");
  local.Example("spinnaker local --dir cluster");
  local.Example("spinnaker local --dir five --nodes 5 -- --log-size 64MiB");
  local.Action([&options] { return RunLocalCluster(options); });
}

}  // namespace spinnaker
