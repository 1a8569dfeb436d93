#include "tests/sim/soundness.h"

#include <fmt/core.h>

#include <algorithm>
#include <memory>

#include "engine/base/logging.h"
#include "tests/sim/damage.h"

namespace spinnaker::sim {

Soundness::Soundness(Cluster& cluster) : cluster_(&cluster) {
  for (Machine& machine : cluster.machines()) {
    machine.OnReady(lifetime_.Bind([this, &machine] { Examine(machine); }));
  }
  Poll();
}

size_t Soundness::SoundWithout(const Machine& machine) const {
  const Plan& plan = cluster_->site().plan;
  if (plan.moves()) {  // Any machines may come to share a cohort.
    const size_t harmed = suspects_.size() + (Suspects(machine) ? 0 : 1);
    return plan.replicas - std::min(plan.replicas, harmed);
  }
  size_t fewest = plan.replicas - 1;
  for (const RangeRoute& range : cluster_->map().ranges) {
    const std::vector<Machine*> cohort = cluster_->CohortOf(range);
    if (std::ranges::count(cohort, &machine) > 0) {
      fewest = std::min<size_t>(fewest, std::ranges::count_if(cohort, [&](const Machine* other) {
                                  return other != &machine && !Suspects(*other);
                                }));
    }
  }
  return fewest;
}

bool Soundness::Suspects(const Machine& machine) const {
  return suspects_.contains(machine.name());
}

void Soundness::Suspect(const Machine& machine, uint64_t through_life, Duration at_least) {
  ++harms_;
  Suspicion& suspicion = suspects_[machine.name()];
  suspicion.through_life = std::max(suspicion.through_life, through_life);
  suspicion.until = std::max(suspicion.until, cluster_->site().world.now() + at_least);
}

void Soundness::SuspectTable(const Machine& machine, uint64_t fingerprint) {
  ++harms_;
  suspects_[machine.name()].tables.push_back(fingerprint);
}

void Soundness::Poll() {
  for (Machine& machine : cluster_->machines()) {
    if (Suspects(machine) && machine.ready()) {
      Examine(machine);
    }
  }
  cluster_->site().world.After(cluster_->site().plan.silence() / 2,
                               lifetime_.Bind([this] { Poll(); }));
}

void Soundness::Examine(Machine& machine) {
  const auto found = suspects_.find(machine.name());
  const bool suspected = found != suspects_.end();
  if (suspected && (machine.life() <= found->second.through_life ||
                    cluster_->site().world.now() < found->second.until ||
                    std::ranges::any_of(found->second.tables, [&](uint64_t table) {
                      return HoldsTable(machine, table);
                    }))) {
    return;
  }
  // Once replicas move, only the other nodes know all the cohorts that it belongs to.
  std::vector<const Machine*> asked{&machine};
  for (const Machine& other : cluster_->machines()) {
    if (suspected && cluster_->site().plan.moves() && &other != &machine &&
        cluster_->IdOf(other) != kNoNode) {
      asked.push_back(&other);
    }
  }
  const auto survey = std::make_shared<Survey>();
  for (const Machine* one : asked) {
    cluster_->console().AskStatus(
        *one, lifetime_.Bind([this, &machine, one, survey, count = asked.size(),
                              harms = harms_](const Console::Statuses& replicas) {
          if (replicas) {
            survey->emplace(one, *replicas);
          }
          if (survey->size() == count && harms == harms_) {
            Conclude(machine, *survey);
          }
        }));
  }
}

bool Soundness::IsWell(const Machine& machine, const Survey& survey) const {
  const auto well_in = [&own = survey.at(&machine)](RangeId range) {
    const auto replica = std::ranges::find(own, range, &ReplicaStatus::range);
    return replica != own.end() && replica->sound && !replica->damaged;
  };
  bool well = true;
  for (const RangeRoute& range : cluster_->map().ranges) {
    well &= std::ranges::count(range.cohort, cluster_->IdOf(machine)) == 0 || well_in(range.id);
  }
  for (const auto& [asked, replicas] : survey) {
    for (const ReplicaStatus& replica : replicas) {
      well &= std::ranges::count(replica.cohort, machine.name()) == 0 || well_in(replica.range);
    }
  }
  return well;
}

void Soundness::Conclude(const Machine& machine, const Survey& survey) {
  // A replica that is new, by a split or a move, is not sound at first.
  const bool reshapes = cluster_->site().plan.splits() || cluster_->site().plan.moves();
  if (IsWell(machine, survey)) {
    if (suspects_.erase(machine.name()) > 0) {
      Info("{} is sound again", machine.name());
    }
  } else if (!Suspects(machine) && !reshapes) {
    cluster_->Object(
        fmt::format("false alarm: {} reports harm that nobody did to it", machine.name()));
  }
}

}  // namespace spinnaker::sim
