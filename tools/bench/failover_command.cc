#include <fmt/core.h>

#include <algorithm>
#include <csignal>
#include <cstring>
#include <optional>

#include "engine/base/bounds.h"
#include "engine/base/text.h"
#include "tools/bench/bench_data.h"
#include "tools/bench/bench_rig.h"
#include "tools/bench/commands.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

struct FailoverFlags {
  int signal_number = SIGKILL;
  size_t rounds = 5;
  Duration lead_in = std::chrono::seconds(1);
  size_t value_bytes = 8;
  ScratchFlags scratch;
  bool json = false;
};

// Writes one cell again and again, each time on condition of the version that was last
// acknowledged. So a write that is lost, or applied twice, ends the measurement.
class FailoverMeter {
 public:
  FailoverMeter(BenchRig& rig, const FailoverFlags& flags)
      : rig_(&rig),
        lead_in_(flags.lead_in),
        value_(flags.value_bytes, '\0'),
        session_(rig.Connect({rig.cluster()->addresses(), std::chrono::seconds(60)})),
        row_(RowKey(kDefaultTable, "0~failover")) {}

  // The longest wait for an acknowledged write, from the signal until the leader is gone. A leader
  // that hands over still acknowledges a few writes after its signal; those must not count.
  Result<Duration> Measure(int signal_number) {
    constexpr Duration kAftermath = std::chrono::milliseconds(300);
    SPIN_ASSIGN(const size_t leader, AwaitSteadyLeader());
    ChildProcess& process = *rig_->cluster()->members()[leader].process;
    Instant last = rig_->loop().Now();
    process.Signal(signal_number);
    Duration longest{};
    for (Instant end = Instant::max(); last < end;) {
      if (end == Instant::max() && (signal_number == SIGSTOP || process.Wait())) {
        end = rig_->loop().Now() + kAftermath;
      }
      SPIN_TRY(WriteOnce());
      const Instant now = rig_->loop().Now();
      longest = std::max(longest, now - std::exchange(last, now));
    }
    SPIN_TRY(rig_->cluster()->Restart(leader));
    SPIN_TRY(rig_->AwaitHealthyCluster());
    return longest;
  }

 private:
  Status WriteOnce() {
    std::optional<Status> written;
    MakeBenchValue(0, version_, value_);
    session_->Write({.row = row_,
                     .conditions = {{kBenchColumn, version_}},
                     .changes = {{MutationKind::kPut, kBenchColumn, value_}}},
                    [&](const Status& status, const Reply& reply) {
                      written = status;
                      version_ = status ? reply.sequence : version_;
                    });
    SPIN_TRY(rig_->RunUntil([&] { return written.has_value(); }));
    if (!*written && written->error().code == Code::kConflict) {
      return Fail(Code::kCorrupt,
                  fmt::format("the write with version {} was lost, or applied twice", version_));
    }
    return *written;
  }

  // The index of the member that says that it leads the row's range.
  Result<std::optional<size_t>> FindLeader() {
    const auto& members = rig_->cluster()->members();
    for (size_t i = 0; i < members.size(); ++i) {
      const auto session = rig_->Connect({.nodes = {members[i].address}});
      SPIN_ASSIGN(const RoutingTable routes, rig_->FetchRoutes(*session));
      const NodeRoute* leader = routes.FindNode(routes.ranges[routes.IndexOf(row_)].leader);
      if (leader != nullptr && leader->name == members[i].name) {
        return i;
      }
    }
    return std::nullopt;
  }

  // Leadership may still be moving back to a node that was restarted.
  Result<size_t> AwaitSteadyLeader() {
    std::optional<size_t> before;
    for (int tries = 0; tries < 60; ++tries) {
      SPIN_ASSIGN(const std::optional<size_t> leader, FindLeader());
      if (leader && leader == before) {
        return *leader;
      }
      before = leader;
      const Instant end = rig_->loop().Now() + lead_in_;
      while (rig_->loop().Now() < end) {
        SPIN_TRY(WriteOnce());
      }
    }
    return Fail(Code::kUnavailable, "in 60 tries, the range has kept no leader for --lead-in");
  }

  BenchRig* rig_;
  Duration lead_in_;
  std::string value_;
  std::unique_ptr<Session> session_;
  std::string row_;
  Version version_ = 0;
};

void ReportFailovers(const FailoverFlags& flags, const std::vector<Duration>& pauses) {
  const std::string name = fmt::format("SIG{}", sigabbrev_np(flags.signal_number));
  std::vector<Duration> sorted = pauses;
  std::ranges::sort(sorted);
  const Duration median = sorted[sorted.size() / 2];
  if (!flags.json) {
    Print(fmt::format(
        "from {} of a leader to the next acknowledged write, in {} rounds: median {}, least {}, "
        "most {}\n",
        name, pauses.size(), FormatDuration(median), FormatDuration(sorted.front()),
        FormatDuration(sorted.back())));
    return;
  }
  const auto milliseconds = [](Duration time) { return static_cast<double>(time.count()) / 1e6; };
  JsonWriter json;
  json.Object().Field("signal", name).Field("median_ms", milliseconds(median));
  json.Field("max_ms", milliseconds(sorted.back())).Key("rounds_ms").Array();
  for (const Duration pause : pauses) {
    json.Value(milliseconds(pause));
  }
  Print(json.End().End().Line());
}

Status RunFailovers(const FailoverFlags& flags) {
  if (flags.scratch.nodes < 3) {
    return Fail(Code::kInvalid, "a failover needs a --cluster-size of 3 or more");
  }
  SPIN_ASSIGN(const auto rig, BenchRig::Create());
  SPIN_TRY(rig->StartCluster(flags.scratch));
  FailoverMeter meter(*rig, flags);
  std::vector<Duration> pauses;
  while (pauses.size() < flags.rounds) {
    SPIN_ASSIGN(pauses.emplace_back(), meter.Measure(flags.signal_number));
    Tell(fmt::format("round {}: {}", pauses.size(), FormatDuration(pauses.back())));
  }
  ReportFailovers(flags, pauses);
  return {};
}

}  // namespace

void AddFailoverCommand(Command& program) {
  Command& failover = program.Subcommand(
      "failover", "Time the pause in writes when a leader is lost, on a throw-away cluster");
  auto& flags = failover.Keep<FailoverFlags>();
  failover.Choice("--signal", flags.signal_number,
                  {{"kill", SIGKILL}, {"stop", SIGSTOP}, {"term", SIGTERM}},
                  "The leader crashes, goes silent, or hands over");
  failover.Number("--rounds", flags.rounds, "How many times", 1, 1000);
  failover.Time("--lead-in", flags.lead_in, "How long a leader takes writes before its signal",
                std::chrono::seconds(1));
  failover.Size("--value-size", flags.value_bytes, "Of each write", 0, kMaxValueBytes);
  flags.scratch.Declare(failover);
  failover.Switch("--json", flags.json, "Print JSON");
  failover.Example("spin-bench failover --signal stop --rounds 3");
  failover.Action([&flags] { return RunFailovers(flags); });
}

}  // namespace spinnaker
