#include "tests/sim/nemesis.h"

#include <algorithm>
#include <utility>

#include "engine/base/logging.h"
#include "engine/base/text.h"
#include "tests/sim/damage.h"
#include "tests/sim/reshaping.h"

namespace spinnaker::sim {
namespace {

using namespace std::chrono_literals;
using Death = Machine::Death;

// For a change that lands late, a new connection and a node's next try at registering.
constexpr Duration kZooKeeperAftermath = 900ms;

// The rare paths after which a fault is most likely to find something half done.
constexpr std::array kDelicateMoments{
    "cohort.member_removed",      "shard.replica_created",
    "shard.replica_dropped",      "split.applied",
    "follower.install_kept_log",  "follower.install_reset_log",
    "follower.truncated",         "leader.caught_up_from_log",
    "leader.handed_over",         "leader.led_child_at_birth",
    "leader.reproposed",          "leader.shipped",
    "range.pending_record_moved", "replica.forgotten_promise_restored",
    "replica.sound_again",        "service.retry_of_pending_write",
};

// One may be missing, when a safety rule has been taken out.
std::vector<const RarePath*> FindRarePaths(const std::vector<std::string_view>& names) {
  std::vector<const RarePath*> paths;
  std::ranges::copy_if(RarePath::All(), std::back_inserter(paths), [&](const RarePath* path) {
    return std::ranges::count(names, path->name()) > 0;
  });
  return paths;
}

}  // namespace

Nemesis::Nemesis(Cluster& cluster, Clients& clients, Soundness& soundness)
    : cluster_(&cluster),
      clients_(&clients),
      soundness_(&soundness),
      site_(cluster.site()),
      random_(site_.world.random()) {
  std::vector<std::string_view> names;
  std::ranges::copy_if(kDelicateMoments, std::back_inserter(names),
                       [this](const char*) { return random_.Chance(0.5); });
  moments_ = FindRarePaths(names);
  aims_at_candidates_ = random_.Chance(0.3);
  aims_at_winners_ = random_.Chance(0.6);
  cluster.OnElection([this](Machine& machine, bool won) {
    winner_ = won ? &machine : winner_;
    if (won ? aims_at_winners_ : aims_at_candidates_) {
      electing_ = &machine;
    }
  });
}

void Nemesis::Run() {
  const Duration end = site_.world.now() + site_.plan.length;
  if (site_.plan.upgrade_after) {
    Later(*site_.plan.upgrade_after, [this] { Upgrade(); });
  }
  while (site_.world.now() < end && cluster_->objection()) {
    Machine& victim = AwaitVictim();
    const Fault fault = random_.Pick(site_.plan.faults);
    const Duration span = random_.Within(site_.plan.fault_span);
    const bool may_forget =
        fault == Fault::kPowerCut || fault == Fault::kWipe || fault == Fault::kLogDamage;
    if (may_forget && random_.Chance(0.3) ? Ambush(fault, victim) : Inflict(fault, victim, span)) {
      Info("fault: {} at {}, for {}", NameOf(fault), victim.name(), FormatDuration(span));
      ++counts_.at(Raw(fault));
      calm_at_ = std::max(calm_at_, site_.world.now() + span + site_.plan.silence());
    }
  }
}

Machine& Nemesis::AwaitVictim() {
  if (random_.Chance(site_.plan.aim_chance)) {
    Machine* actor = AwaitMoment(moments_);
    site_.world.RunFor(random_.Within({1us, 4 * site_.plan.disk.latency.most}));
    if (actor != nullptr && random_.Chance(0.75)) {
      return *actor;
    }
  } else {
    site_.world.RunFor(random_.Within(site_.plan.fault_gap));
  }
  return random_.Chance(0.5) ? cluster_->LastLeader(random_.Pick(cluster_->map().ranges))
                             : random_.Pick(cluster_->machines());
}

// Until one of the paths is taken, or an election that it aims at. Gives who did that.
Machine* Nemesis::AwaitMoment(const std::vector<const RarePath*>& paths) {
  const auto visits = [&paths] {
    uint64_t sum = 0;
    for (const RarePath* path : paths) {
      sum += path->visits();
    }
    return sum;
  };
  electing_ = nullptr;
  const uint64_t before = visits();
  site_.world.RunUntil([&] { return electing_ != nullptr || visits() != before; },
                       site_.plan.silence() * 2);
  const auto actor = std::ranges::find(cluster_->machines(), site_.world.actor(), &Machine::name);
  return actor != cluster_->machines().end() ? &*actor : electing_;
}

bool Nemesis::Inflict(Fault fault, Machine& victim, Duration span) {
  switch (fault) {
    case Fault::kCrash:
    case Fault::kPowerCut:
    case Fault::kCrashInCall:
    case Fault::kBlackout:
    case Fault::kCleanStop:
    case Fault::kPause:
      return StrikeProcess(fault, victim, span);
    case Fault::kDiskStall:
    case Fault::kBackgroundStall:
    case Fault::kDiskFailure:
    case Fault::kFullDisk:
    case Fault::kColdPages:
      return StrikeDisks(fault, victim, span);
    case Fault::kWipe:
    case Fault::kLogDamage:
    case Fault::kTableDamage:
      return Destroy(fault, victim, span);
    case Fault::kZooKeeperDown:
    case Fault::kZooKeeperCutOff:
    case Fault::kZooKeeperLoss:
    case Fault::kSessionExpiry:
      return !site_.plan.standalone && StrikeZooKeeper(fault, victim, span);
    case Fault::kPartition:
      Partition(victim, span);
      break;
    case Fault::kStorm:
      if (site_.plan.replicas == 1) {
        return false;
      }
      Storm();
      break;
    case Fault::kReset:
      site_.network.Reset(victim.name(), random_.Pick(cluster_->machines()).name());
      site_.network.Reset(victim.name(), Clients::HostOf(random_.Below(clients_->size())));
      break;
    case Fault::kSlowNetwork: {
      const std::string host =
          random_.Chance(0.8) ? victim.name() : Clients::HostOf(random_.Below(clients_->size()));
      site_.network.Slow(host, {span / 64, span / 2});
      Later(span, [this, host] { site_.network.Slow(host, {}); });
      break;
    }
    case Fault::kClientCrash:
      clients_->Replace(random_.Below(clients_->size()));
      break;
    case Fault::kMaintenance:
      cluster_->console().Tell(victim, random_.OneOf({"flush", "compact", "compact"}), "{}");
      break;
    case Fault::kBackup:
      return clients_->BackUp(victim);
    case Fault::kSplit:
      return Split(span);
    case Fault::kMove:
      if (Machine* learner = MoveAtRandom(*cluster_); learner != nullptr && random_.Chance(0.3)) {
        StrikeProcess(Fault::kCrash, *learner, span + 3 * site_.plan.silence());
      }
      break;
    case Fault::kTransfer:
      TransferAtRandom(*cluster_);
      break;
    case Fault::kRebalance:
      return RebalanceRunning(*cluster_);
    case Fault::kMembership:
      return RemoveOrAdd(*cluster_, victim);
  }
  return true;
}

bool Nemesis::StrikeProcess(Fault fault, Machine& victim, Duration span) {
  if (fault == Fault::kBlackout) {
    const Death death = AnyDeath();
    for (Machine& machine : cluster_->machines()) {
      if (MayDie(machine, machine.life())) {
        machine.Kill(death, random_.Within({span / 8, span}));
      }
    }
    return true;
  }
  if (fault == Fault::kCrashInCall) {
    if (!MayDie(victim, victim.life() + 1)) {
      return false;
    }
    const Death death = AnyDeath();
    if (random_.Chance(0.5)) {  // So that the call is one of recovery.
      victim.Kill(AnyDeath(), span / 8);
    }
    victim.KillInCall(random_.Skewed(0, 40), death, span);
    return true;
  }
  if (fault == Fault::kCrash || fault == Fault::kPowerCut) {
    if (!MayDie(victim, victim.life())) {
      return false;
    }
    victim.Kill(fault == Fault::kCrash ? Death::kCrash : Death::kPowerCut, span);
    return true;
  }
  if (!victim.running()) {
    return false;
  }
  if (fault == Fault::kPause) {
    victim.Pause(span);
  } else {
    victim.Stop(span);
  }
  return true;
}

bool Nemesis::StrikeDisks(Fault fault, Machine& victim, Duration span) {
  if (fault == Fault::kDiskStall) {
    victim.disk().Stall(span);
  } else if (fault == Fault::kColdPages) {
    victim.files().EvictPages();
  } else if (fault == Fault::kBackgroundStall && victim.running()) {
    victim.StallBackground(span);
  } else if (fault == Fault::kDiskFailure && victim.running() && MayDie(victim, victim.life())) {
    victim.disk().FailAfter(random_.Skewed(0, 8));
  } else if (fault == Fault::kFullDisk && MayDie(victim, 0, span)) {
    victim.files().Fill(random_.Skewed(0, 2 * site_.plan.node.store.reserve_bytes));
    Later(span, [&victim] { victim.files().Unfill(); });
  } else {
    return false;
  }
  return true;
}

bool Nemesis::Destroy(Fault fault, Machine& victim, Duration span) {
  const Plan& plan = site_.plan;
  const bool only_copy = plan.replicas == 1 && plan.beyond_guarantees && fault != Fault::kWipe;
  // One harm may take away the mark that shows another.
  const bool harmed = soundness_->Suspects(victim) && fault == Fault::kLogDamage;
  if ((!only_copy && !MayHarm(victim)) || harmed) {
    return false;
  }
  if (fault == Fault::kTableDamage) {
    // With memory logs the copy that is left may forget too.
    const auto table =
        plan.from_memory() && plan.beyond_guarantees ? std::nullopt : DamageTable(site_, victim);
    if (table) {
      soundness_->SuspectTable(victim, *table);
      ruined_ |= only_copy;
    }
    return table.has_value();
  }
  if (!MayDie(victim, victim.life())) {
    return false;
  }
  soundness_->Suspect(victim, victim.life());
  if (fault == Fault::kLogDamage && random_.Chance(0.4)) {
    DamageLog(site_, victim);  // While it runs, for the scrub or a catch-up to find.
    Later(span, [this, &victim, life = victim.life()] {
      if (victim.life() == life && MayDie(victim, life)) {
        victim.Kill(AnyDeath(), 1ms);
      }
    });
    return true;
  }
  victim.Kill(AnyDeath(), span);
  if (fault == Fault::kLogDamage) {
    DamageLog(site_, victim);
  } else {
    Wipe(site_, victim);
  }
  return true;
}

bool Nemesis::StrikeZooKeeper(Fault fault, Machine& victim, Duration span) {
  SimZooKeeper& zookeeper = site_.zookeeper;
  if (fault == Fault::kZooKeeperDown) {
    zookeeper.SetDown(true);
    Later(span, [&zookeeper] { zookeeper.SetDown(false); });
  } else if (fault == Fault::kZooKeeperCutOff) {
    zookeeper.SetReachable(victim.name(), false);
    Later(span, [&zookeeper, &victim] { zookeeper.SetReachable(victim.name(), true); });
  } else if (fault == Fault::kZooKeeperLoss) {
    zookeeper.SetLossChance(random_.OneOf({0.02, 0.1, 0.3}));
    Later(4 * span, [&zookeeper] { zookeeper.SetLossChance(0); });
  } else {
    zookeeper.ExpireSessions(victim.name());
  }
  return true;
}

// Each node rewrites its identity file when it hears of the upgrade, and one may die in the act.
void Nemesis::Upgrade() {
  cluster_->StartUpgrade();
  Machine& victim = random_.Pick(cluster_->machines());
  if (random_.Chance(0.3) && victim.ready() && MayDie(victim, victim.life() + 1)) {
    const uint64_t calls = random_.Below(6);
    victim.KillInCall(calls, AnyDeath(), site_.plan.silence());
  }
  Later(site_.plan.silence(), [this] {
    if (!site_.plan.standalone && cluster_->map().format != kNewestFormat) {
      Upgrade();
    }
  });
}

// A replica that splits has only moments between the child's directory and its hard state.
bool Nemesis::Split(Duration span) {
  if (!SplitAtRandom(*cluster_, clients_->history())) {
    return false;
  }
  Machine* victim = random_.Chance(0.5) ? AwaitMoment(FindRarePaths({"split.applied"})) : nullptr;
  if (victim != nullptr && random_.Chance(0.5) && MayDie(*victim, victim->life() + 1)) {
    victim->KillInCall(random_.Below(16), AnyDeath(), span);
  } else if (victim != nullptr) {
    site_.world.RunFor(
        random_.Within({site_.plan.background.most / 4, 2 * site_.plan.background.most}));
    StrikeProcess(Fault::kPowerCut, *victim, span);
  }
  return true;
}

void Nemesis::Heal() {
  Info("the faults end");
  undoing_.Renew();
  calm_at_ = std::max(calm_at_, site_.world.now() + kZooKeeperAftermath);
  site_.network.Heal();
  site_.zookeeper.SetDown(false);
  site_.zookeeper.SetLossChance(0);
  for (Machine& machine : cluster_->machines()) {
    site_.zookeeper.SetReachable(machine.name(), true);
    machine.Heal();
  }
}

bool Nemesis::HealAllButAMinority() {
  const Plan& plan = site_.plan;
  if (plan.replicas == 1 || plan.beyond_guarantees || random_.Chance(0.5)) {
    return false;
  }
  std::vector<Machine*> left;
  for (Machine& machine : cluster_->machines()) {
    if (soundness_->Suspects(machine)) {
      left.push_back(&machine);
    }
  }
  while (left.size() < plan.replicas / 2) {
    left.push_back(random_.Chance(0.5) ? &cluster_->LastLeader(random_.Pick(cluster_->map().ranges))
                                       : &random_.Pick(cluster_->machines()));
  }
  if (left.size() > plan.replicas / 2) {
    return false;
  }
  Heal();
  for (Machine* machine : left) {
    if (plan.from_memory()) {
      soundness_->Suspect(*machine, machine->life());
    }
    Info("{} stays down", machine->name());
    machine->Kill(AnyDeath(), 1h);
  }
  return true;
}

// Within the guarantees each cohort keeps a sound majority, and beyond them one sound copy.
bool Nemesis::MayHarm(const Machine& victim) const {
  const Plan& plan = site_.plan;
  return soundness_->SoundWithout(victim) > (plan.beyond_guarantees ? 0 : plan.replicas / 2);
}

// With memory logs, an end that is not clean is harm too.
bool Nemesis::MayDie(Machine& victim, uint64_t through_life, Duration at_least) {
  if (!site_.plan.from_memory()) {
    return true;
  }
  if (!MayHarm(victim)) {
    if (!site_.plan.beyond_guarantees) {
      return false;
    }
    clients_->Excuse();
  }
  soundness_->Suspect(victim, through_life, at_least);
  return true;
}

Death Nemesis::AnyDeath() { return random_.OneOf({Death::kCrash, Death::kPowerCut}); }

void Nemesis::Later(Duration span, Task task) {
  site_.world.After(span, undoing_.Bind(std::move(task)));
}

}  // namespace spinnaker::sim
