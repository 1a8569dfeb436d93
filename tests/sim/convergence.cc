#include "tests/sim/convergence.h"

#include <fmt/core.h>

#include <algorithm>
#include <tuple>

#include "engine/base/logging.h"

namespace spinnaker::sim {
namespace {

constexpr std::chrono::milliseconds kChores{250};  // How often a node looks at the map.

Status Labelled(const Status& status, const char* check) {
  return status.map_error([check](const Error& error) {
    return Error{error.code, fmt::format("{}: {}", check, error.message)};
  });
}

Status AwaitStart(Cluster& cluster, const Machine& machine) {
  if (cluster.site().world.RunUntil(
          [&] { return machine.ready() || cluster.IdOf(machine) == kNoNode; },
          cluster.patience())) {
    return {};
  }
  return Fail(Code::kUnavailable, fmt::format("no start: {} does not come up: {}", machine.name(),
                                              machine.last_error()));
}

// The copy to recover from; or none, if the range has a leader or can elect one.
Result<Machine*> LastCopy(Cluster& cluster, const Soundness& soundness, const RangeRoute& range) {
  Machine* best = nullptr;
  std::tuple<bool, bool, bool, bool, Lsn> best_rank;
  size_t sound = 0;
  bool has_empty = false;  // It reports itself unsound, yet may have forgotten nothing.
  for (Machine* machine : cluster.CohortOf(range)) {
    const Result<ReplicaStatus> found = cluster.console().StatusOf(*machine, range.id);
    if (!found && found.error().code == Code::kNotFound) {
      continue;  // It has yet to apply the split that made the range.
    }
    SPIN_ASSIGN(const ReplicaStatus status, found);
    if (status.serving) {
      return nullptr;
    }
    sound += status.sound ? 1 : 0;
    has_empty |= status.last.sequence == 0 && status.generation > 0;
    const std::tuple rank(status.generation >= range.generation, !status.damaged,
                          !soundness.Suspects(*machine), status.sound, status.last);
    if (best == nullptr || rank > best_rank) {
      best = machine;
      best_rank = rank;
    }
  }
  const bool all_forgot = sound == 0 && !has_empty && cluster.site().plan.from_memory();
  return sound > range.cohort.size() / 2 || all_forgot ? nullptr : best;
}

Status TakesAWrite(Cluster& cluster, const RangeRoute& range) {
  return cluster.console().Put(range, cluster.patience());
}

Status HasArrived(Cluster& cluster, const RangeRoute& range) {
  const bool returns = cluster.site().plan.node.replica.return_leadership_after > Duration();
  if (!std::ranges::is_permutation(range.cohort, range.goal())) {
    return Fail(Code::kUnavailable,
                fmt::format("range {} does not reach its target", Raw(range.id)));
  }
  if (returns && cluster.IdOf(cluster.LastLeader(range)) != range.goal().front()) {
    return Fail(Code::kUnavailable,
                fmt::format("range {} is not led by its preferred leader", Raw(range.id)));
  }
  return {};
}

Status AreWell(Cluster& cluster, const RangeRoute& range) {
  for (const Machine* machine : cluster.CohortOf(range)) {
    SPIN_ASSIGN(const ReplicaStatus status, cluster.console().StatusOf(*machine, range.id));
    if (!status.sound || status.damaged) {
      return Fail(Code::kUnavailable,
                  fmt::format("range {} on {} stays {}", Raw(range.id), machine->name(),
                              status.sound ? "damaged" : "unsound"));
    }
  }
  return {};
}

// Fails if it got no answer, and objects if it got the wrong one.
Status CompareReplicas(Cluster& cluster, const RangeRoute& range) {
  Console& console = cluster.console();
  SPIN_ASSIGN(const Sequence sequence, console.ProposeCheck(cluster.LastLeader(range), range.id));
  std::string first;
  for (const Machine* machine : cluster.CohortOf(range)) {
    Result<std::string> digest;
    SPIN_TRY(cluster.Retry(4 * cluster.site().plan.silence(), [&]() -> Status {
      digest = console.Digest(*machine, range.id, sequence);
      return digest || digest.error().code != Code::kUnavailable ? Status() : Fail(digest.error());
    }));
    SPIN_TRY(digest);
    first = first.empty() ? *digest : first;
    if (*digest != first) {
      cluster.Object(
          fmt::format("replicas differ: range {} at sequence {} is {} on {}, and {} on the first",
                      Raw(range.id), sequence, *digest, machine->name(), first));
    }
  }
  return AreWell(cluster, range);
}

// A leader whose tables are damaged can neither feed a follower that is far behind nor be repaired
// by it. The operator takes it out, and recovers from that follower.
Status ReplaceDamagedLeader(Cluster& cluster, Clients& clients, const RangeRoute& range) {
  const Status repaired =
      cluster.Retry(cluster.patience() / 2, [&] { return CompareReplicas(cluster, range); });
  Machine& leader = cluster.LastLeader(range);
  if (!repaired && cluster.console().StatusOf(leader, range.id).value_or(ReplicaStatus()).damaged) {
    clients.Excuse();
    Info("the operator replaces the disks of {}", leader.name());
    leader.Replace({});
  }
  return repaired;
}

Status ServeOrRecover(Cluster& cluster, const Soundness& soundness, Clients& clients,
                      const RangeRoute& range) {
  const Plan& plan = cluster.site().plan;
  Status serves = cluster.console().Put(range, 4 * plan.silence());
  if (!serves) {
    SPIN_ASSIGN(const Machine* copy, LastCopy(cluster, soundness, range));
    if (copy != nullptr) {
      clients.Excuse();
      Info("the operator recovers range {} from {}", Raw(range.id), copy->name());
      return cluster.console().Recover(*copy, range.id).and_then([&] { return serves; });
    }
  }
  if (plan.Has(Fault::kTableDamage)) {
    SPIN_TRY(ReplaceDamagedLeader(cluster, clients, range));
  }
  return serves;
}

}  // namespace

Status ActAsOperator(Cluster& cluster, const Soundness& soundness, Clients& clients) {
  const Plan& plan = cluster.site().plan;
  for (Machine& machine : cluster.machines()) {
    if (plan.replicas == 1 && soundness.Suspects(machine) &&
        !cluster.site().world.RunUntil([&] { return machine.ready(); }, 4 * plan.silence())) {
      clients.Excuse();
      Info("the operator salvages {}", machine.name());
      machine.Salvage();
    }
    SPIN_TRY(AwaitStart(cluster, machine));
  }
  const auto all_serve = [&] {
    Status all;
    // A recovery may finish a split, and so bring in another range.
    const uint64_t version = cluster.map().version;
    for (const RangeRoute& range : std::vector(cluster.map().ranges)) {
      const Status serves = ServeOrRecover(cluster, soundness, clients, range);
      all = serves ? all : serves;
    }
    cluster.site().world.RunFor(plan.splits() ? plan.silence() : Duration());
    return version == cluster.map().version ? all
                                            : Fail(Code::kUnavailable, "the map keeps changing");
  };
  SPIN_TRY(Labelled(cluster.Retry(4 * cluster.patience(), all_serve), "no recovery"));
  return {};
}

Status ServeAll(Cluster& cluster) {
  for (size_t index = 0; index < cluster.map().ranges.size(); ++index) {
    const auto put = [&] { return TakesAWrite(cluster, RangeRoute(cluster.map().ranges[index])); };
    SPIN_TRY(Labelled(cluster.Retry(cluster.patience(), put), "no service by a majority"));
  }
  return {};
}

Status Converge(Cluster& cluster) {
  for (const Machine& machine : cluster.machines()) {
    SPIN_TRY(AwaitStart(cluster, machine));
  }
  // A range that has settled may yet find itself too large.
  for (uint64_t version = 0; version != cluster.map().version;) {
    version = cluster.map().version;
    for (size_t index = 0; index < cluster.map().ranges.size(); ++index) {
      const auto persist = [&](const char* check, Status (*step)(Cluster&, const RangeRoute&)) {
        const auto attempt = [&] {
          return cluster.FetchMap().and_then(
              [&] { return step(cluster, RangeRoute(cluster.map().ranges[index])); });
        };
        return Labelled(cluster.Retry(cluster.patience(), attempt), check);
      };
      SPIN_TRY(persist("no service", TakesAWrite));
      SPIN_TRY(persist("no arrival", HasArrived));
      SPIN_TRY(persist("no repair", CompareReplicas));
      SPIN_TRY(cluster.objection());
    }
    if (cluster.site().plan.moves()) {
      cluster.site().world.RunFor(2 * cluster.site().plan.silence() + kChores);
      SPIN_TRY(cluster.FetchMap());
    }
  }
  return {};
}

}  // namespace spinnaker::sim
