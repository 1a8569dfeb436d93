// spin-history: runs a workload against a real cluster, reads everything back and checks it.

#include <fmt/core.h>

#include <algorithm>
#include <csignal>
#include <cstdio>
#include <fstream>
#include <memory>

#include "engine/base/bounds.h"
#include "engine/base/cell.h"
#include "engine/io/uring_loop.h"
#include "engine/io/uring_network.h"
#include "tests/history/checker.h"
#include "tests/history/redis_workload.h"
#include "tests/history/workload.h"
#include "tools/common/command.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"

namespace spinnaker::history {
namespace {

constexpr std::chrono::milliseconds kProgressPeriod{100};
// Bounds the history's memory to about a gigabyte. The workload ends there.
constexpr size_t kMaxOperations = 4'000'000;

struct RunOptions {
  std::vector<std::string> nodes;
  WorkloadOptions workload;
  Duration time = std::chrono::seconds(60);
  Duration timeout = std::chrono::seconds(5);
  Duration settle = std::chrono::seconds(60);
  Duration think = std::chrono::milliseconds(5);
  uint32_t clients = 8;
  uint32_t redis_clients = 0;
  uint32_t rows = 16;
  std::string table;
  std::vector<std::string> keys;
  uint64_t seed = 1;
  std::string progress;
};

volatile std::sig_atomic_t stop_requested = 0;

std::vector<Row> MakeRows(const RunOptions& options, const std::string& table) {
  std::vector<Row> rows;
  for (uint32_t index = 0; index < (options.workload.counter ? 1 : options.rows); ++index) {
    const std::string key =
        options.keys.empty() ? "row" : options.keys[index % options.keys.size()];
    rows.push_back({RowKey(table, key + std::to_string(index)), index, index % 2 == 1});
  }
  std::ranges::sort(rows, {}, &Row::key);
  return rows;
}

// The keys are in the default table, whatever the rows' table is, and `run` makes them new.
std::vector<std::string> MakeRedisPrefixes(const RunOptions& options, uint64_t run) {
  std::vector<std::string> prefixes;
  for (size_t slot = 0; slot < std::max<size_t>(options.keys.size(), 4); ++slot) {
    const std::string key = options.keys.empty() ? "" : options.keys[slot % options.keys.size()];
    prefixes.push_back(fmt::format("{}history-{:x}-", key, run));
  }
  return prefixes;
}

void WriteProgress(const std::string& path, uint64_t acknowledged) {
  if (!path.empty()) {
    std::ofstream(path + ".new") << acknowledged << '\n';
    static_cast<void>(std::rename((path + ".new").c_str(), path.c_str()));
  }
}

class CheckedRun {
 public:
  CheckedRun(const RunOptions& options, UringLoop& loop)
      : options_(&options),
        loop_(&loop),
        network_(MakeUringNetwork(loop)),
        table_(options.table.empty() ? fmt::format("history-{:x}", loop.Random()) : options.table),
        history_(MakeRows(options, table_),
                 [&loop, start = loop.Now()] { return loop.Now() - start; }),
        redis_history_(MakeRedisPrefixes(options, loop.Random()),
                       [&loop, start = loop.Now()] { return loop.Now() - start; }) {
    WorkloadOptions workload = options.workload;
    workload.think = {options.think / 50, options.think};
    for (uint32_t client = 0; client < options.clients; ++client) {
      sessions_.push_back(
          Session::Create(loop, *network_, {.nodes = options.nodes, .timeout = options.timeout}));
      workloads_.push_back(std::make_unique<Workload>(history_, loop, *sessions_.back(), client,
                                                      options.seed * 1000 + client, workload));
    }
    for (uint32_t client = 0; client < options.redis_clients; ++client) {
      redis_workloads_.push_back(std::make_unique<RedisWorkload>(
          redis_history_, loop, *network_, client, ~(options.seed * 1000 + client),
          RedisWorkloadOptions{
              .nodes = options.nodes, .timeout = options.timeout, .think = workload.think}));
    }
  }

  Status Run() {
    std::ranges::for_each(workloads_, &Workload::Start);
    std::ranges::for_each(redis_workloads_, &RedisWorkload::Start);
    const Instant end = loop_->Now() + options_->time;
    while (stop_requested == 0 && loop_->Now() < end &&
           history_.operations().size() + redis_history_.calls() < kMaxOperations) {
      loop_->RunUntil([] { return stop_requested != 0; }, kProgressPeriod);
      WriteProgress(options_->progress, history_.acknowledged());
    }
    std::ranges::for_each(workloads_, &Workload::Stop);
    std::ranges::for_each(redis_workloads_, &RedisWorkload::Stop);
    const auto idle = [this] {
      return std::ranges::all_of(workloads_, &Workload::idle) &&
             std::ranges::all_of(redis_workloads_, &RedisWorkload::idle);
    };
    loop_->RunUntil(idle);
    Workload& reader = *workloads_.front();
    reader.ReadBack();
    if (!redis_workloads_.empty()) {
      redis_workloads_.front()->ReadBack(options_->timeout);
    }
    const bool read_back = loop_->RunUntil(idle, options_->settle);

    Findings findings = Check(history_);
    if (options_->workload.counter && read_back) {
      CheckTotal(reader.counter(), findings);
    }
    std::ranges::move(redis_history_.Check(), std::back_inserter(findings.violations));
    if (!Report(findings, read_back)) {
      return Fail(Code::kCorrupt, "the history breaks the store's promises; see \"violations\"");
    }
    if (!read_back) {
      return Fail(Code::kUnavailable, "could not read the rows back: " +
                                          (reader.idle() ? redis_workloads_.front()->last_error()
                                                         : reader.last_error()));
    }
    return {};
  }

 private:
  // Whether there was no violation.
  [[nodiscard]] bool Report(const Findings& findings, bool read_back) const {
    std::vector<std::string> violations;
    violations.reserve(findings.violations.size());
    for (const Violation& violation : findings.violations) {
      violations.push_back(fmt::format("{}: {}", NameOf(violation.breach), violation.detail));
    }
    const auto add_nonsense = [&violations](const auto& workload) {
      if (workload->nonsense()) {
        violations.push_back("senseless reply: " + *workload->nonsense());
      }
    };
    std::ranges::for_each(workloads_, add_nonsense);
    std::ranges::for_each(redis_workloads_, add_nonsense);
    JsonWriter json;
    json.Object().Field("ok", violations.empty() && read_back).Key("violations").Array();
    for (const std::string& violation : violations) {
      json.Value(violation);
    }
    json.End()
        .Field("table", table_)
        .Field("read_back", read_back)
        .Field("acknowledged", findings.acknowledged)
        .Field("conflicts", findings.conflicts)
        .Field("not_applied", findings.not_applied)
        .Field("unknown", findings.unknown)
        .Field("unknown_seen", findings.unknown_seen)
        .Field("strong_reads", findings.strong_reads)
        .Field("timeline_reads", findings.timeline_reads)
        .Field("failed_reads", findings.failed_reads)
        .Field("redis_acknowledged", redis_history_.acknowledged())
        .Field("longest_gap_ms", findings.longest_gap / std::chrono::milliseconds(1));
    if (options_->workload.counter) {
      json.Field("counter", workloads_.front()->counter());
    }
    Print(json.End().Line());
    return violations.empty();
  }

  const RunOptions* options_;
  UringLoop* loop_;
  std::unique_ptr<Network> network_;
  std::string table_;
  History history_;
  RedisHistory redis_history_;
  std::vector<std::unique_ptr<Session>> sessions_;
  std::vector<std::unique_ptr<Workload>> workloads_;
  std::vector<std::unique_ptr<RedisWorkload>> redis_workloads_;
};

Status RunAndCheck(const RunOptions& options) {
  for (const int number : {SIGTERM, SIGINT}) {
    static_cast<void>(std::signal(number, [](int) { stop_requested = 1; }));
  }
  SPIN_ASSIGN(const auto loop, UringLoop::Create({.one_thread = true}));
  return CheckedRun(options, *loop).Run();
}

void DeclareRun(Command& command) {
  auto& options = command.Keep<RunOptions>();
  command.List("--nodes", options.nodes, "Client addresses of the cluster").Required();
  command.Choice("--mode", options.workload.counter, {{"rows", false}, {"counter", true}},
                 "Calls of every kind, or increments by conditional puts");
  command.Time("--time", options.time, "How long to run, unless SIGTERM or SIGINT comes first");
  command.Time("--timeout", options.timeout, "For one call", std::chrono::milliseconds(1));
  command.Time("--settle", options.settle, "How long to try to read everything back");
  command.Time("--think", options.think, "The longest pause between two calls");
  command.Number("--clients", options.clients, "Sessions, each with two calls in flight", 1, 999);
  command.Number("--redis-clients", options.redis_clients, "RESP connections, on keys of their own",
                 0, 4);
  command.Number("--rows", options.rows, "Rows, each of four columns", 1, 1'000'000);
  command.Text("--table", options.table, "Its rows must be empty. By default a new table");
  command.List("--keys", options.keys, "What the keys start with, in turn; a number follows");
  command.Size("--value-size", options.workload.max_padding_bytes, "Of the largest values", 0,
               kMiB);
  command.Number("--seed", options.seed, "Chooses the calls");
  command.Text("--progress", options.progress,
               "A file to keep the count of acknowledged writes in");
  command.Example("spin-history --nodes 127.0.0.1:7400 --time 30s");
  command.Action([&options] { return RunAndCheck(options); });
}

}  // namespace
}  // namespace spinnaker::history

int main(int argc, char** argv) {
  spinnaker::Command command("spin-history", "Run a workload on a cluster and check its history");
  spinnaker::history::DeclareRun(command);
  return command.Main(argc, argv);
}
