#include "tests/sim/drills.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <vector>

#include "engine/base/logging.h"
#include "engine/base/rare_path.h"

namespace spinnaker::sim {
namespace {

using namespace std::chrono_literals;

constexpr Duration kUntilHealed = 1h;

uint64_t DamageFound() { return rare_path_counter<"store.damage_found">.visits(); }

class Drills {
 public:
  explicit Drills(Cluster& cluster)
      : cluster_(cluster),
        site_(cluster.site()),
        range_(site_.world.random().Pick(cluster.map().ranges)),
        leader_(cluster.LastLeader(range_)),
        epoch_(cluster.LastEpoch(range_)),
        followers_(cluster.CohortOf(range_)),
        silence_(site_.plan.silence()) {
    std::erase(followers_, &leader_);
  }

  Status Blackout() {
    for (Machine& machine : cluster_.machines()) {
      machine.Kill(Machine::Death::kPowerCut, silence_ / 4);
    }
    return {};
  }

  Status CleanRestart() {
    for (Machine& machine : cluster_.machines()) {
      machine.Stop(silence_ / 4);
    }
    site_.world.RunFor(silence_ / 4);
    return {};
  }

  // Rule 7: nobody waits for the session to expire.
  Status DeadLeader() {
    leader_.Kill(Machine::Death::kPowerCut, kUntilHealed);
    return FailsOver();
  }

  Status IsolatedLeader() {
    Isolate(leader_);
    SPIN_TRY(FailsOver());
    site_.world.RunFor(silence_);
    SPIN_ASSIGN(const ReplicaStatus status, cluster_.console().StatusOf(leader_, range_.id));
    return status.serving ? Fail(Code::kInvalid, "the old leader has not resigned") : Status();
  }

  // Rule 6: by the time that another has claimed the range, the old leader answers no strong read.
  Status OutlivedLeader() {
    Random& random = site_.world.random();
    const ClientProcess reader(site_, "reader", {leader_.address()}, silence_);
    for (const Machine* follower : followers_) {
      site_.network.Block("reader", follower->name());
    }
    SPIN_TRY(Console::Read(site_, *reader.session, range_, {}));
    // Without ZooKeeper the leader holds on, and acks that come late may give it hope.
    site_.zookeeper.SetReachable(leader_.name(), false);
    const uint64_t way = random.Below(site_.plan.from_memory() ? 2 : 3);
    for (Machine* follower : followers_) {
      site_.network.Block(follower->name(), leader_.name());
      if (way == 1) {
        site_.network.Reset(follower->name(), leader_.name());
      } else if (way == 2) {
        follower->Kill(Machine::Death::kCrash, 1ms);
      }
    }
    site_.world.RunFor(way == 0 ? 2 * site_.plan.node.replica.heartbeat
                                : site_.plan.network.latency.most);
    Isolate(leader_);
    SPIN_TRY(AwaitSuccessor());
    for (const Machine* follower : followers_) {
      site_.network.Unblock(follower->name(), leader_.name());
    }
    site_.world.RunFor(way == 0 ? site_.plan.network.latency.most : Duration());
    return Console::Read(site_, *reader.session, range_, {})
               ? Fail(Code::kInvalid, "the old leader answered a strong read")
               : Status();
  }

  Status IsolatedFollower() {
    Isolate(*site_.world.random().Pick(followers_));
    site_.world.RunFor(3 * silence_);
    site_.network.Heal();
    site_.world.RunFor(silence_);
    return GoesOn();
  }

  // Rule 2, and then rule 7.
  Status StalledLeader() {
    leader_.disk().Stall(kUntilHealed);
    SPIN_TRY(GoesOn());
    site_.world.RunFor(site_.plan.node.replica.log_stall);
    return FailsOver();
  }

  Status ZooKeeperDown() {
    site_.zookeeper.SetDown(true);
    site_.world.RunFor(3 * silence_);
    return GoesOn();
  }

  // Rule 14.
  Status ZooKeeperEmptied() {
    site_.zookeeper.Wipe();
    site_.world.random().Pick(followers_)->Stop(1ms);
    site_.world.RunFor(3 * silence_ + 500ms);
    if (!site_.zookeeper.Children("/").empty()) {
      return Fail(Code::kInvalid, "a node has written into the empty ZooKeeper");
    }
    SPIN_TRY(GoesOn());
    return cluster_.RestoreZooKeeper();
  }

  Status ForeignLog() {
    Machine& victim = *followers_.front();
    SPIN_TRY(StopCleanly(victim));
    const std::span<char> media = victim.disk().media();
    const std::vector<char> own(media.begin(), media.end());
    std::ranges::copy(leader_.disk().media(), media.begin());
    victim.Start();
    site_.world.RunUntil([&] { return victim.ready() || !victim.running(); });
    if (victim.ready()) {
      return Fail(Code::kInvalid, "a node has started on another's log");
    }
    std::ranges::copy(own, media.begin());
    return {};
  }

  Status OneReplicaLeft() {
    const std::vector<Machine*> cohort = cluster_.CohortOf(range_);
    const Machine* survivor = site_.world.random().Pick(cohort);
    for (Machine* machine : cohort) {
      if (machine != survivor) {
        SPIN_TRY(StopCleanly(*machine));
      }
    }
    site_.world.RunFor(2 * silence_);
    return cluster_.console().Get(range_, {.timeline = true}, 2 * silence_);
  }

 private:
  void Isolate(const Machine& victim) {
    for (const Machine& other : cluster_.machines()) {
      site_.network.Block(victim.name(), other.name());
      site_.network.Block(other.name(), victim.name());
    }
  }

  // Leaves nothing in the disk's cache.
  Status StopCleanly(Machine& machine) {
    machine.Stop(kUntilHealed);
    if (!site_.world.RunUntil([&] { return !machine.running(); }) ||
        !machine.last_error().empty()) {
      return Fail(Code::kInvalid, machine.name() + " did not stop cleanly " + machine.last_error());
    }
    machine.Kill(Machine::Death::kPowerCut, kUntilHealed);
    return {};
  }

  Status GoesOn() {
    SPIN_TRY(cluster_.console().Put(range_, 2 * silence_));
    SPIN_TRY(cluster_.console().Get(range_, {}, 2 * silence_));
    // A leader that only now meets a table that the faults damaged is right to hand over.
    const bool kept = cluster_.LastEpoch(range_) == epoch_ || DamageFound() > damage_found_;
    return kept ? Status() : Fail(Code::kInvalid, "the leader was deposed");
  }

  Status AwaitSuccessor() {
    if (!site_.world.RunUntil([this] { return &cluster_.LastLeader(range_) != &leader_; },
                              3 * silence_)) {
      return Fail(Code::kUnavailable, "no other leader was elected in time");
    }
    return {};
  }

  Status FailsOver() {
    SPIN_TRY(AwaitSuccessor());
    return cluster_.console().Put(range_, 3 * silence_);
  }

  Cluster& cluster_;
  Site& site_;
  const RangeRoute range_;
  Machine& leader_;
  Epoch epoch_;
  std::vector<Machine*> followers_;
  Duration silence_;
  uint64_t damage_found_ = DamageFound();
};

struct Drill {
  const char* name;
  Status (Drills::*run)();
  bool needs_followers;
  bool needs_disk_logs;
};

constexpr std::array kDrills{
    Drill{"blackout", &Drills::Blackout, false, true},
    Drill{"clean restart", &Drills::CleanRestart, false, false},
    Drill{"dead leader", &Drills::DeadLeader, true, true},
    Drill{"isolated leader", &Drills::IsolatedLeader, true, false},
    Drill{"outlived leader", &Drills::OutlivedLeader, true, false},
    Drill{"isolated follower", &Drills::IsolatedFollower, true, false},
    Drill{"stalled leader", &Drills::StalledLeader, true, false},
    Drill{"ZooKeeper down", &Drills::ZooKeeperDown, true, false},
    Drill{"ZooKeeper emptied", &Drills::ZooKeeperEmptied, true, false},
    Drill{"foreign log", &Drills::ForeignLog, true, false},
    Drill{"one replica left", &Drills::OneReplicaLeft, true, false},
};

}  // namespace

Status RunDrill(Cluster& cluster) {
  Site& site = cluster.site();
  std::vector<Drill> drills;
  std::ranges::copy_if(kDrills, std::back_inserter(drills), [&](const Drill& drill) {
    return (site.plan.replicas > 1 || !drill.needs_followers) &&
           (!site.plan.from_memory() || !drill.needs_disk_logs);
  });
  const Drill& drill = site.world.random().Pick(drills);
  Info("drill: {}", drill.name);
  if (const Status passed = (Drills(cluster).*drill.run)(); !passed) {
    return Fail(Code::kInvalid, fmt::format("drill '{}': {}", drill.name, passed.error().message));
  }
  site.network.Heal();
  site.zookeeper.SetDown(false);
  for (Machine& machine : cluster.machines()) {
    site.zookeeper.SetReachable(machine.name(), true);
    machine.Heal();
  }
  return {};
}

}  // namespace spinnaker::sim
