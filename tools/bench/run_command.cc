#include <fmt/core.h>

#include <algorithm>
#include <ctime>
#include <set>

#include "engine/base/bounds.h"
#include "engine/base/host_port.h"
#include "engine/base/text.h"
#include "tools/bench/bench_rig.h"
#include "tools/bench/commands.h"
#include "tools/bench/load_report.h"
#include "tools/common/output.h"
#include "tools/common/security_flags.h"

namespace spinnaker {
namespace {

struct RunFlags {
  std::string workload;
  LoadOptions load;
  SessionOptions session{.nodes = {"127.0.0.1:7400"}};
  SecurityFlags security;
  bool local = false;
  ScratchFlags scratch;
  std::optional<KeyChoice> distribution;
  double read_share = 0.5;
  const Argument* read_share_flag = nullptr;
  bool no_load = false;
  bool json = false;
};

Result<Workload> ChooseWorkload(const RunFlags& flags) {
  std::string names;
  std::optional<Workload> chosen;
  for (const auto& [name, workload] : kWorkloads) {
    names.append(names.empty() ? "" : ", ").append(name);
    chosen = name == flags.workload ? workload : chosen;
  }
  if (!chosen) {
    return Fail(Code::kInvalid, fmt::format("unknown workload '{}'; there are {}",
                                            Printable(flags.workload), names));
  }
  if (flags.read_share_flag->given) {
    if (flags.workload != "mix" || !(flags.read_share >= 0 && flags.read_share <= 1)) {
      return Fail(Code::kInvalid, "--read-share is from 0 to 1, and only for the workload mix");
    }
    chosen->main_share = flags.read_share;
  }
  if (flags.no_load && (flags.local || chosen->main == BenchOp::kConditionalPut)) {
    return Fail(Code::kInvalid,
                "--no-load suits neither --local, which starts empty, nor cput, which learns the "
                "versions as it loads");
  }
  if (flags.load.rate == 0 && flags.load.in_flight * flags.load.value_bytes > kGiB) {
    return Fail(Code::kInvalid, "--in-flight times --value-size is over 1GiB; lower one of them");
  }
  chosen->keys = flags.distribution.value_or(chosen->keys);
  return *chosen;
}

Duration CpuTimeOf(pid_t pid) {  // 0: this process.
  clockid_t clock{};
  timespec used{};
  if (clock_getcpuclockid(pid, &clock) != 0 || clock_gettime(clock, &used) != 0) {
    return {};
  }
  return std::chrono::seconds(used.tv_sec) + Duration(used.tv_nsec);
}

Duration CpuTimeOfNodes(const LocalCluster& cluster) {
  Duration used{};
  for (const LocalCluster::Member& member : cluster.members()) {
    used += CpuTimeOf(member.process->pid());
  }
  return used;
}

size_t RangesUsed(const RoutingTable& routes, const LoadOptions& load) {
  std::set<size_t> used;
  std::string key;
  for (uint64_t number = 0; number < std::min<uint64_t>(load.keys, 20'000); ++number) {
    MakeBenchKey(number, key);
    used.insert(routes.IndexOf(RowKey(load.table, key)));
  }
  return used.size();
}

Status LoadRows(BenchRig& rig, LoadDriver& driver, uint64_t rows) {
  Progress progress("rows loaded", rows, Progress::Unit::kItems);
  driver.StartLoading();
  SPIN_TRY(rig.RunUntil([&] {
    progress.Update(driver.rows_loaded());
    return driver.idle();
  }));
  const std::optional<Error>& failure = driver.result().failure;
  return failure ? Fail(failure->code, "cannot load the rows: " + failure->message) : Status();
}

Status Conclude(const LoadReport& report, bool json) {
  Print(json ? report.Json() : report.Text());
  const LoadResult& result = *report.result;
  if (result.unsent > 0) {
    Tell(
        fmt::format("the cluster did not keep up with --rate: {} operations were never sent, so "
                    "the true latencies are higher",
                    result.unsent));
  }
  if (result.failure) {
    return Fail(result.failure->code, fmt::format("{} operations failed, such as: {}",
                                                  result.failures, result.failure->message));
  }
  return {};
}

Status RunWorkload(RunFlags& flags) {
  SPIN_ASSIGN(flags.load.workload, ChooseWorkload(flags));
  // A throw-away cluster has no passwords and no TLS, whatever the environment says.
  SPIN_ASSIGN(const ClientSecurity security,
              flags.local ? ClientSecurity() : flags.security.Resolve());
  SPIN_ASSIGN(const auto rig, BenchRig::Create(security));
  if (flags.local) {
    SPIN_TRY(rig->StartCluster(flags.scratch));
    flags.session.nodes = rig->cluster()->addresses();
  }
  for (const std::string& address : flags.session.nodes) {
    SPIN_TRY(HostPort::Parse(address));
  }
  const std::unique_ptr<Session> session = rig->Connect(flags.session);
  SPIN_ASSIGN(const RoutingTable routes, rig->FetchRoutes(*session));
  LoadDriver driver(rig->loop(), *session, flags.load);
  if (flags.load.workload.needs_rows() && !flags.no_load) {
    SPIN_TRY(LoadRows(*rig, driver, flags.load.keys));
  }

  LoadReport report{flags.workload, &flags.load, &driver.result(), routes.ranges.size(),
                    RangesUsed(routes, flags.load)};
  driver.StartRun([&] {  // The first call leaves a reading in each, and the second a difference.
    report.own_cpu = CpuTimeOf(0) - report.own_cpu;
    report.retries = session->counters().retries - report.retries;
    if (flags.local) {
      report.nodes_cpu = CpuTimeOfNodes(*rig->cluster()) - report.nodes_cpu.value_or(Duration{});
    }
  });
  SPIN_TRY(rig->RunUntil([&] { return driver.idle(); }));
  return Conclude(report, flags.json);
}

}  // namespace

void AddRunCommand(Command& program) {
  constexpr Duration kShortest = std::chrono::milliseconds(1);
  Command& run =
      program.Subcommand("run", "Measure throughput and latency, and check what is read");
  auto& flags = run.Keep<RunFlags>();
  LoadOptions& load = flags.load;
  run.Text("WORKLOAD", flags.workload, "write, read, cput, mix, or ycsb-a to ycsb-f").Required();
  run.List("--nodes", flags.session.nodes, "The cluster; `clean` deletes the rows afterwards")
      .Placeholder("HOST:PORT[,...]")
      .Environment("SPIN_NODES");
  flags.security.Declare(run);
  run.Switch("--local", flags.local, "Start a throw-away cluster instead");
  flags.scratch.Declare(run);
  run.Text("--table", load.table, "The table").Placeholder("NAME");
  run.Number("--keys", load.keys, "The number of rows", 1, 1'000'000'000);
  run.Size("--value-size", load.value_bytes, "Of each value", 0, kMaxValueBytes);
  run.Choice("--distribution", flags.distribution,
             {{"uniform", KeyChoice::kUniform},
              {"zipfian", KeyChoice::kZipfian},
              {"latest", KeyChoice::kLatest},
              {"sequential", KeyChoice::kSequential}},
             "Of the keys, if not the workload's own");
  flags.read_share_flag = &run.Real("--read-share", flags.read_share, "Of reads in mix, 0 to 1");
  run.Switch("--timeline", load.timeline, "Make timeline reads, not strong ones");
  run.Number("--in-flight", load.in_flight, "Closed loop: operations at once", 1, 1'000'000);
  run.Number("--rate", load.rate, "Open loop: operations a second", 0, 100'000'000);
  run.Time("--time", load.time, "How long to measure", kShortest);
  run.Time("--warm-up", load.warm_up, "How long to run before that");
  run.Time("--timeout", flags.session.timeout, "For one operation, with its retries", kShortest);
  run.Switch("--no-load", flags.no_load, "Read the rows that an earlier run loaded");
  run.Number("--seed", load.seed, "Of the keys and values");
  run.Switch("--json", flags.json, "Print JSON");
  run.Example("spin-bench run write --local");
  run.Example("spin-bench run read --timeline --in-flight 1 --nodes 127.0.0.1:7400");
  run.Example("spin-bench run ycsb-a --rate 20000 --time 60s --json");
  run.Action([&flags] { return RunWorkload(flags); });
}

}  // namespace spinnaker
