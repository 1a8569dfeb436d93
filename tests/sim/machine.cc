#include "tests/sim/machine.h"

#include <utility>

#include "engine/base/logging.h"
#include "net/transport/tcp_transport.h"

namespace spinnaker::sim {
namespace {

// The fastest clock gains just under kMaxDriftPercent on the slowest.
constexpr int64_t kMostDriftPpm = kMaxDriftPercent * 10'000 * 100 / (200 + kMaxDriftPercent);

}  // namespace

Machine::Machine(Site& site, std::string name)
    : site_(&site),
      name_(std::move(name)),
      disk_(site.world, site.plan.log_format.size_bytes, site.plan.disk),
      files_(site.world, 1 * kGiB),
      clock_{.name = name_, .background = site.plan.background} {
  Boot();
  FormatLog();
}

Machine::~Machine() {
  if (process_) {
    Freeze();
  }
}

// The clock starts again from about nothing.
void Machine::Boot() {
  Random& random = site_->world.random();
  clock_.drift_ppm = random.OneOf<int64_t>({-kMostDriftPpm, 0, kMostDriftPpm});
  clock_.clock_origin = random.Within({std::chrono::seconds(5), std::chrono::hours(100)}) -
                        site_->world.now() * 95 / 100;
}

NodeEnvironment Machine::Spawn() {
  process_ = std::make_unique<Process>();
  std::vector<ShardEnvironment> parts;
  for (size_t index = 0; index < shards_; ++index) {
    Thread& shard = process_->shards.emplace_back(site_->world, clock_);
    shard.device = disk_.Open(shard.loop);
    shard.network = site_->network.Attach(shard.loop, name_);
    shard.transport = site_->plan.standalone ? nullptr : MakeTcpTransport(*shard.network);
    parts.push_back({&shard.loop, shard.device.get(), shard.network.get(), shard.transport.get()});
  }
  if (!site_->plan.standalone) {
    process_->coordinator = site_->zookeeper.Connect(process_->loop(), name_);
  }
  const ShardEnvironment& first = parts.front();
  return {first.loop,
          &files_,
          first.log_device,
          first.network,
          first.transport,
          process_->coordinator.get(),
          {parts.begin() + 1, parts.end()}};
}

void Machine::Start() {
  if (process_) {
    return;
  }
  restart_.Renew();
  ++life_;
  Random& random = site_->world.random();
  if (std::exchange(reshard_, false)) {
    shards_ = shards_ % site_->plan.max_shards + 1;
  } else if (shards_ == 0 || random.Chance(0.4)) {
    shards_ = random.Between(1, site_->plan.max_shards);
  }
  Info("{} starts with {} shards", name_, shards_);
  site_->network.PowerOn(name_);
  NodeOptions options = site_->plan.node;
  options.listen = address();
  options.salvage = salvage_;
  if (!site_->plan.standalone) {
    options.name = name_;
    options.peer_listen = name_ + ":7401";
  }
  const auto ready = [this](const std::string& /*address*/) {
    process_->ready = true;
    salvage_ = false;
    if (on_ready_) {
      on_ready_();
    }
  };
  auto node =
      Node::Start(Spawn(), options, {ready, [this](const Status& status) { OnStopped(status); }});
  if (node) {
    process_->node = *std::move(node);
  } else {
    OnStopped(Fail(node.error()));
  }
}

void Machine::OnStopped(const Status& status) {
  if (process_->loop().halted()) {
    return;
  }
  last_error_ = status ? "" : status.error().message;
  Info("{} has stopped{}{}", name_, status ? "" : ": ", last_error_);
  process_->ready = false;
  const Duration silence = site_->plan.silence();
  const Duration downtime =
      downtime_.value_or(site_->world.random().Within({silence / 8, silence}));
  site_->world.After(Duration(), process_->lifetime.Bind([this, downtime] { Bury(downtime); }));
}

void Machine::Freeze() {
  process_->ready = false;
  for (Thread& shard : process_->shards) {
    shard.loop.Halt();
  }
  disk_.fuse().Blow();
  files_.fuse().Blow();
}

void Machine::Kill(Death death, Duration downtime) {
  if (process_) {
    Freeze();
  }
  if (death == Death::kPowerCut) {
    site_->network.PowerOff(name_);
    disk_.PowerCut();
    files_.PowerCut();
    Boot();
  }
  Bury(downtime);
}

void Machine::Bury(Duration downtime) {
  process_.reset();
  downtime_.reset();
  disk_.StopFailing();
  disk_.fuse().Replace();
  files_.fuse().Replace();
  restart_.Renew();
  site_->world.After(downtime, restart_.Bind([this] { Start(); }));
}

void Machine::Stop(Duration downtime) {
  if (process_ && process_->node && !downtime_) {
    downtime_ = downtime;
    process_->loop().Post([this] {
      process_->ready = false;
      process_->node->Stop();
    });
  }
}

void Machine::Pause(Duration span) {
  const double share = site_->world.random().OneOf({1.0, 1.0, 0.6});
  for (Thread& shard : process_->shards) {
    if (site_->world.random().Chance(share)) {
      shard.loop.Pause(span);
    }
  }
}

void Machine::StallBackground(Duration span) {
  for (Thread& shard : process_->shards) {
    shard.loop.StallBackground(span);
  }
}

void Machine::KillInCall(uint64_t calls, Death death, Duration downtime) {
  const auto die = [this, death, downtime] {
    Info("{} dies in a blocking call", name_);
    Freeze();
    site_->world.After(Duration(), process_->lifetime.Bind([=, this] { Kill(death, downtime); }));
  };
  // A start writes to the device mostly when it lays the log out for another number of shards.
  reshard_ = !process_ && site_->world.random().Chance(0.7);
  if (reshard_) {
    disk_.fuse().Arm(site_->world.random().Below(site_->plan.max_shards > 1 ? 16 : 6), die);
  } else {
    files_.fuse().Arm(calls, die);
  }
}

void Machine::Heal() {
  if (!process_ || !process_->loop().halted()) {
    disk_.fuse().Replace();
    files_.fuse().Replace();
  }
  disk_.StopFailing();
  disk_.Stall({});
  files_.Unfill();
  if (downtime_) {
    downtime_ = Duration();
  }
  Start();
}

void Machine::Replace(Duration downtime) {
  Kill(Death::kCrash, downtime);
  FormatLog();
  files_.Wipe();
}

void Machine::FormatLog() {
  SimLoop loop(site_->world);
  disk_.Wipe();
  SPIN_CHECK(spinnaker::FormatLog(*disk_.Open(loop), {loop.Random(), loop.Random()},
                                  site_->plan.log_format));
}

}  // namespace spinnaker::sim
