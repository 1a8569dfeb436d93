#include <fmt/core.h>
#include <unistd.h>

#include <algorithm>
#include <filesystem>
#include <set>

#include "engine/base/text.h"
#include "engine/log/layout.h"
#include "engine/log/log_file.h"
#include "tools/admin/log/log_commands.h"
#include "tools/admin/log/log_target.h"
#include "tools/admin/log/log_trial.h"
#include "tools/common/fresh_id.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"
#include "tools/common/text_table.h"

namespace spinnaker {
namespace {

struct LogBenchRequest {
  std::string path;
  std::vector<std::string> batch_sizes{"4KiB", "64KiB", "1MiB"};
  std::vector<std::string> depths{"1", "2", "4", "8"};
  std::vector<std::string> methods{"dsync", "flush"};
  Duration length = std::chrono::milliseconds(500);
  uint64_t size_bytes = 0;
  bool force = false;
  bool json = false;
};

const char* NameOfForce(ForceMethod method) {
  return method == ForceMethod::kDsyncWrite ? "dsync" : "flush";
}

// The multiples of `unit` up to `most` that `words` name, in order.
Result<std::set<size_t>> ParseSteps(const std::vector<std::string>& words, size_t unit, size_t most,
                                    std::string_view rule) {
  std::set<size_t> steps;
  for (const std::string& word : words) {
    const uint64_t step = ParseSize(word).value_or(0);
    if (step == 0 || step % unit != 0 || step > most) {
      return Fail(Code::kInvalid, fmt::format("{}, not '{}'", rule, Printable(word)));
    }
    steps.insert(step);
  }
  return steps;
}

// For each way to force, the lightest load comes first.
Result<std::vector<LogOptions>> PlanTrials(const LogBenchRequest& request) {
  SPIN_ASSIGN(const auto sizes, ParseSteps(request.batch_sizes, wal::kPageBytes, 16 * kMiB,
                                           "--batch-sizes takes multiples of 4KiB up to 16MiB"));
  SPIN_ASSIGN(const auto depths,
              ParseSteps(request.depths, 1, 64, "--depths takes numbers from 1 to 64"));
  std::set<ForceMethod> methods;
  for (const std::string& word : request.methods) {
    if (word != "dsync" && word != "flush") {
      return Fail(Code::kInvalid,
                  fmt::format("--methods takes dsync and flush, not '{}'", Printable(word)));
    }
    methods.insert(word == "dsync" ? ForceMethod::kDsyncWrite : ForceMethod::kWriteAndFlush);
  }
  std::vector<LogOptions> plan;
  for (const ForceMethod method : methods) {
    for (const size_t size : sizes) {
      for (const size_t depth : depths) {
        plan.push_back({size, depth, method});
      }
    }
  }
  if (plan.empty()) {
    return Fail(Code::kInvalid, "--batch-sizes, --depths and --methods each need a value");
  }
  return plan;
}

Result<std::vector<LogTrial>> RunTrials(const LogBenchRequest& request,
                                        const std::vector<LogOptions>& plan) {
  std::error_code ignored;
  const std::string path = std::filesystem::is_directory(request.path, ignored)
                               ? fmt::format("{}/log-bench.{}", request.path, getpid())
                               : request.path;
  const bool scratch = !std::filesystem::exists(path, ignored);
  SPIN_ASSIGN(const auto loop, UringLoop::Create({.one_thread = true}));
  SPIN_ASSIGN(const auto device,
              FormatTarget(path, {request.size_bytes}, request.force, loop.get()));
  if (scratch) {
    std::filesystem::remove(path, ignored);  // Its space comes back however the run ends.
  }
  SPIN_ASSIGN(const auto& superblocks, wal::ReadSuperblock(*device));

  const auto run_all = [&]() -> Result<std::vector<LogTrial>> {
    Progress progress("trials", plan.size(), Progress::Unit::kItems);
    std::vector<LogTrial> trials;
    for (const LogOptions& options : plan) {
      const size_t segment =
          wal::RoundUp(superblocks.newest->geometry.segment_bytes, options.batch_bytes);
      SPIN_TRY(FormatLog(*device, FreshId(), {request.size_bytes, segment}));
      SPIN_ASSIGN(trials.emplace_back(), RunLogTrial(*loop, *device, options, request.length));
      progress.Update(trials.size());
    }
    return trials;
  };
  auto trials = run_all();
  const Status erased = wal::EraseLog(*device);
  SPIN_TRY(trials);
  SPIN_TRY(erased);
  return trials;
}

// The first trial of each way to force.
std::vector<const LogTrial*> LightestTrials(const std::vector<LogTrial>& trials) {
  std::vector<const LogTrial*> lightest;
  for (const LogTrial& trial : trials) {
    if (lightest.empty() || lightest.back()->options.force != trial.options.force) {
      lightest.push_back(&trial);
    }
  }
  return lightest;
}

// The way to force that is quickest for one small write, where dsync wins a near tie. Then the
// fewest bytes in flight that come within 5% of its best rate, since more only add latency.
const LogTrial& RecommendTrial(const std::vector<LogTrial>& trials) {
  const auto lightest = LightestTrials(trials);
  const bool flush_wins = lightest.back()->p50 * 10 < lightest.front()->p50 * 9;
  const ForceMethod method = (flush_wins ? lightest.back() : lightest.front())->options.force;
  const auto rate = [&](const LogTrial& trial) {
    return trial.options.force == method ? trial.bytes_per_second : 0;
  };
  const double best = rate(*std::ranges::max_element(trials, {}, rate));
  return *std::ranges::min_element(trials, {}, [&](const LogTrial& trial) {
    return rate(trial) >= best * 0.95 ? trial.options.batch_bytes * trial.options.writes_in_flight
                                      : SIZE_MAX;
  });
}

std::string FlagsFor(const LogOptions& options) {
  const bool whole = options.batch_bytes % kMiB == 0;
  return fmt::format("--log-batch-size {}{} --log-writes-in-flight {} --log-force {}",
                     options.batch_bytes / (whole ? kMiB : kKiB), whole ? "MiB" : "KiB",
                     options.writes_in_flight, NameOfForce(options.force));
}

std::string DrawHistogram(const LogTrial& trial) {
  constexpr uint64_t kBarWidth = 50;
  const uint64_t most = std::ranges::max(trial.histogram, {}, &LogTrial::Bucket::count).count;
  TextTable table({">LATENCY", ">WRITES", ""});
  for (const auto& [below, count] : trial.histogram) {
    table.Add({"< " + FormatDuration(below), std::to_string(count),
               std::string((count * kBarWidth + most - 1) / most, '#')});
  }
  return fmt::format("\n{}, batches of {}, {} in flight\n{}", NameOfForce(trial.options.force),
                     FormatSize(trial.options.batch_bytes), trial.options.writes_in_flight,
                     table.Render());
}

std::string TrialsAsText(const std::vector<LogTrial>& trials) {
  TextTable table({"FORCE", ">BATCH", ">DEPTH", ">WRITES/S", ">MIB/S", ">P50", ">P99", ">MAX"});
  for (const LogTrial& trial : trials) {
    table.Add({NameOfForce(trial.options.force), FormatSize(trial.options.batch_bytes),
               std::to_string(trial.options.writes_in_flight),
               fmt::format("{:.0f}", trial.writes_per_second),
               fmt::format("{:.1f}", trial.bytes_per_second / kMiB), FormatDuration(trial.p50),
               FormatDuration(trial.p99), FormatDuration(trial.max)});
  }
  std::string text = table.Render();
  const LogTrial& recommended = RecommendTrial(trials);
  for (const LogTrial* trial : LightestTrials(trials)) {
    text += trial == &recommended ? "" : DrawHistogram(*trial);
  }
  return text + DrawHistogram(recommended) +
         fmt::format("\nRecommended for spinnaker serve:\n  {}\n", FlagsFor(recommended.options));
}

std::string TrialsAsJson(const std::vector<LogTrial>& trials) {
  const auto micros = [](Duration span) {
    return std::chrono::duration<double, std::micro>(span).count();
  };
  JsonWriter json;
  json.Object()
      .Field("recommended", FlagsFor(RecommendTrial(trials).options))
      .Key("trials")
      .Array();
  for (const LogTrial& trial : trials) {
    json.Object().Field("force", NameOfForce(trial.options.force));
    json.Field("batch_bytes", trial.options.batch_bytes)
        .Field("depth", trial.options.writes_in_flight);
    json.Field("writes_per_second", trial.writes_per_second);
    json.Field("bytes_per_second", trial.bytes_per_second).Field("p50_us", micros(trial.p50));
    json.Field("p99_us", micros(trial.p99)).Field("max_us", micros(trial.max));
    json.Key("histogram").Array();
    for (const auto& [below, count] : trial.histogram) {
      json.Object().Field("below_us", micros(below)).Field("count", count).End();
    }
    json.End().End();
  }
  return json.End().End().Line();
}

}  // namespace

void AddLogBench(Command& log) {
  Command& command =
      log.Subcommand("bench", "Measure the log writer on a device, and recommend flags");
  auto& request = command.Keep<LogBenchRequest>();
  command
      .Text(
          "PATH", request.path,
          "A device or file, which is overwritten; or a directory or new name, for a scratch file")
      .Required();
  command.List("--batch-sizes", request.batch_sizes, "Bytes in each write");
  command.List("--depths", request.depths, "Writes in flight");
  command.List("--methods", request.methods, "Ways to force");
  command.Time("--time", request.length, "For each combination", std::chrono::milliseconds(1));
  command.Size("--size", request.size_bytes, "Of the log (default: as for format)", kMinLogBytes);
  command.Switch("--force", request.force, "Overwrite a log, a file system or a partition table");
  command.Switch("--json", request.json, "Print JSON");
  command.Example("spin-admin log bench /dev/nvme1n1");
  command.Example("spin-admin log bench /var/lib --batch-sizes 4KiB --depths 1,4 --time 5s");
  command.Action([&request]() -> Status {
    SPIN_ASSIGN(const auto plan, PlanTrials(request));
    SPIN_ASSIGN(const auto trials, RunTrials(request, plan));
    Print(request.json ? TrialsAsJson(trials) : TrialsAsText(trials));
    return {};
  });
}

}  // namespace spinnaker
