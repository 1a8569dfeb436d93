#include "tests/sim/campaign.h"

#include <fmt/core.h>
#include <sys/mman.h>
#include <sys/resource.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <atomic>
#include <cerrno>
#include <csignal>
#include <cstdio>
#include <cstdlib>
#include <map>
#include <new>

namespace spinnaker::sim {
namespace {

constexpr size_t kMaxRarePaths = 512;
constexpr size_t kMaxJobs = 256;
// Of processor time, so that load cannot set it off. A sanitized run takes a few seconds.
constexpr time_t kHangSeconds = 120;

// In memory that the workers share.
struct Tally {
  using Count = std::atomic<uint64_t>;

  Count begun;
  Count runs;
  Count failures;
  Count events;
  Count operations;
  Count acknowledged;
  Count simulated_ms;
  std::array<Count, kFaultCount> faults;
  std::array<Count, kMaxRarePaths> visits;
  std::array<Count, kMaxRarePaths> visiting_seeds;
  std::array<Count, kMaxJobs> current_seed;
};

class Campaign {
 public:
  Campaign(const CampaignOptions& options, const char* program, Tally& tally)
      : options_(options), program_(program), tally_(tally) {}

  Status Run() {
    for (size_t job = 0; job < options_.jobs; ++job) {
      SPIN_TRY(Spawn(job));
    }
    while (!workers_.empty()) {
      int status = 0;
      const auto worker = workers_.extract(wait(&status));
      if (worker && status != 0) {
        ++tally_.runs;
        ReportFailure(tally_.current_seed.at(worker.mapped()), DescribeEnd(status));
        SPIN_TRY(Spawn(worker.mapped()));
      }
    }
    return Conclude();
  }

 private:
  static std::string DescribeEnd(int status) {
    if (!WIFSIGNALED(status)) {
      return fmt::format("abort: exit status {}; see standard error", WEXITSTATUS(status));
    }
    return WTERMSIG(status) == SIGVTALRM
               ? "hang: simulated time stands still"
               : fmt::format("abort: signal {}; see standard error", WTERMSIG(status));
  }

  Status Spawn(size_t job) {
    static_cast<void>(std::fflush(stdout));
    const pid_t child = fork();
    if (child < 0) {
      return Fail(SystemError("cannot start a worker", errno));
    }
    if (child == 0) {
      Work(job);
      std::exit(0);  // NOLINT(concurrency-mt-unsafe): one thread, and a leak check runs at exit.
    }
    workers_[child] = job;
    return {};
  }

  void Work(size_t job) {
    const pid_t parent = getppid();
    while (tally_.failures < options_.max_failures && getppid() == parent) {
      const uint64_t index = tally_.begun++;
      if (index >= options_.seeds) {
        return;
      }
      tally_.current_seed.at(job) = options_.first_seed + index;
      const itimerval limit{.it_value = {.tv_sec = kHangSeconds}};
      setitimer(ITIMER_VIRTUAL, &limit, nullptr);
      RunSeed(options_.first_seed + index);
    }
  }

  void RunSeed(uint64_t seed) {
    const std::vector<const RarePath*>& paths = RarePath::All();
    std::vector<uint64_t> before(paths.size());
    std::ranges::transform(paths, before.begin(), &RarePath::visits);
    const RunReport report = Simulate(seed, options_.narration);
    for (size_t index = 0; index < paths.size(); ++index) {
      const uint64_t visits = paths[index]->visits() - before[index];
      tally_.visits.at(index) += visits;
      tally_.visiting_seeds.at(index) += visits > 0 ? 1 : 0;
    }
    if (!report.result) {
      ReportFailure(seed, report.result.error().message);
    } else if (options_.twice && Simulate(seed, {}).trace != report.trace) {
      ReportFailure(seed, "not deterministic: a second run has another trace");
    }
    if (options_.seeds == 1) {
      fmt::print("trace {:016x}\n", report.trace);
    }
    ++tally_.runs;
    tally_.events += report.events;
    tally_.operations += report.operations;
    tally_.acknowledged += report.acknowledged;
    tally_.simulated_ms += report.simulated / std::chrono::milliseconds(1);
    for (size_t kind = 0; kind < kFaultCount; ++kind) {
      tally_.faults.at(kind) += report.faults.at(kind);
    }
  }

  void ReportFailure(uint64_t seed, const std::string& message) {
    ++tally_.failures;
    fmt::print("seed {} FAILED: {}\n  replay: {} --seed {} --verbose{}\n", seed, message, program_,
               seed, options_.twice ? " --twice" : "");
    static_cast<void>(std::fflush(stdout));
  }

  // Gives the names of those that were never reached.
  [[nodiscard]] std::string PrintCoverage() const {
    std::string missed;
    fmt::print("{:<44}{:>12}\n", "fault", "times");
    for (size_t kind = 0; kind < kFaultCount; ++kind) {
      const char* name = NameOf(static_cast<Fault>(kind));
      fmt::print("{:<44}{:>12}\n", name, tally_.faults.at(kind).load());
      missed += tally_.faults.at(kind) == 0 ? fmt::format(" {}", name) : "";
    }
    std::map<std::string_view, size_t> sorted;
    for (size_t index = 0; index < RarePath::All().size(); ++index) {
      sorted[RarePath::All()[index]->name()] = index;
    }
    fmt::print("\n{:<44}{:>12}{:>8}\n", "rare path", "times", "seeds");
    for (const auto& [name, index] : sorted) {
      fmt::print("{:<44}{:>12}{:>8}\n", name, tally_.visits.at(index).load(),
                 tally_.visiting_seeds.at(index).load());
      missed += tally_.visits.at(index) == 0 ? fmt::format(" {}", name) : "";
    }
    fmt::print("\n");
    return missed;
  }

  [[nodiscard]] Status Conclude() const {
    const std::string missed = options_.coverage ? PrintCoverage() : "";
    rusage usage{};
    getrusage(RUSAGE_CHILDREN, &usage);
    const auto milliseconds = [](timeval time) { return time.tv_sec * 1000 + time.tv_usec / 1000; };
    fmt::print(
        "{} s simulated, {} events, {} operations, {} acknowledged "
        "writes, {} ms of processor time a seed\n",
        tally_.simulated_ms / 1000, tally_.events.load(), tally_.operations.load(),
        tally_.acknowledged.load(),
        (milliseconds(usage.ru_utime) + milliseconds(usage.ru_stime)) /
            std::max<uint64_t>(tally_.runs, 1));
    fmt::print("{} passed, {} failed\n", tally_.runs - tally_.failures, tally_.failures.load());
    if (tally_.failures > 0) {
      return Fail(Code::kCorrupt, "");
    }
    return missed.empty() ? Status() : Fail(Code::kNotFound, "never reached:" + missed);
  }

  const CampaignOptions& options_;
  const char* program_;
  Tally& tally_;
  std::map<pid_t, size_t> workers_;
};

}  // namespace

Status RunCampaign(const CampaignOptions& options, const char* program) {
  SPIN_CHECK(RarePath::All().size() <= kMaxRarePaths && options.jobs <= kMaxJobs);
  void* shared =
      mmap(nullptr, sizeof(Tally), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (shared == MAP_FAILED) {
    return Fail(SystemError("cannot map memory for the workers", errno));
  }
  Status status = Campaign(options, program, *new (shared) Tally()).Run();
  munmap(shared, sizeof(Tally));
  return status;
}

}  // namespace spinnaker::sim
