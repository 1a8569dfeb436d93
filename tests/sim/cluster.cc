#include "tests/sim/cluster.h"

#include <fmt/core.h>

#include <algorithm>

#include "coord/bootstrap.h"
#include "coord/placement.h"
#include "engine/base/logging.h"

namespace spinnaker::sim {
namespace {

std::string MachineName(size_t index) { return fmt::format("n{}", index + 1); }

std::string DescribeMap(const RoutingTable& map) {
  std::string text;
  for (const RangeRoute& range : map.ranges) {
    text += fmt::format("[range {} on", Raw(range.id));
    for (const NodeId node : range.cohort) {
      text += " " + map.FindNode(node)->name;
    }
    text += range.goal() == range.cohort ? "" : ", bound for";
    for (const NodeId node : range.goal()) {
      text += range.goal() == range.cohort ? "" : " " + map.FindNode(node)->name;
    }
    text += "]";
  }
  return text;
}

}  // namespace

std::string RangePrefix(size_t index) { return fmt::format("r{}", index + 1); }

std::vector<std::string> Cluster::Addresses(const Plan& plan) {
  std::vector<std::string> addresses;
  addresses.reserve(plan.nodes);
  for (size_t index = 0; index < plan.nodes; ++index) {
    addresses.push_back(MachineName(index) + ":7400");
  }
  return addresses;
}

Cluster::Cluster(Scheduler& world, const Plan& plan)
    : site_(world, plan), console_(site_, Addresses(plan)) {
  ClusterShape shape{.replicas = plan.replicas, .format = plan.node.initial_format};
  if (shape.format == FormatVersion::k1) {
    format2_ = history::Format2::kRefused;
  }
  for (size_t index = 0; index < plan.nodes; ++index) {
    shape.members.push_back(machines_.emplace_back(site_, MachineName(index)).name());
  }
  for (size_t index = 1; index < std::max<size_t>(plan.ranges, 2); ++index) {
    shape.split_keys.push_back(RangePrefix(index));
  }
  TakeMap(PlaceRanges(shape, {world.random().Next(), world.random().Next()}).value());
  if (plan.ranges == 1) {  // No split keys would have meant a range for each member.
    map_.ranges.resize(1);
    map_.ranges.front().span = {};
  }
  if (!plan.standalone) {
    SPIN_CHECK(WriteMetadata([this](Coordinator& coordinator, auto done) {
      Bootstrap(coordinator, map_, std::move(done));
    }));
    site_.zookeeper.SetSpy([this](const auto& path, const auto& data) { OnZnode(path, data); });
  }
}

Status Cluster::WriteMetadata(
    const std::function<void(Coordinator&, Coordinator::Answer<RoutingTable>)>& write) {
  const auto coordinator = site_.zookeeper.Connect(console_.loop(), "console");
  std::optional<Result<RoutingTable>> written;
  write(*coordinator, [&](Result<RoutingTable> map) { written = std::move(map); });
  SPIN_CHECK(site_.world.RunUntil([&] { return written.has_value(); }));
  SPIN_TRY(*written);
  return {};
}

Status Cluster::RestoreZooKeeper() {
  std::map<RangeId, Epoch> epochs;
  for (const RangeRoute& range : map_.ranges) {
    epochs[range.id] = LastEpoch(range);
  }
  return WriteMetadata([&](Coordinator& coordinator, auto done) {
    RestoreMetadata(coordinator, map_, epochs, std::move(done));
  });
}

void Cluster::StartUpgrade() {
  format2_ = history::Format2::kEither;
  console_.Tell(site_.world.random().Pick(machines_), "upgrade", "{}");
}

Status Cluster::FinishUpgrade() {
  SPIN_TRY(Retry(patience(), [this]() -> Status {
    for (const Machine& machine : machines_) {
      if (IdOf(machine) != kNoNode && console_.FormatOf(machine) != kNewestFormat) {
        StartUpgrade();
        return Fail(Code::kUnavailable, "no upgrade: " + machine.name() + " keeps the old format");
      }
    }
    return {};
  }));
  format2_ = history::Format2::kServed;
  return {};
}

void Cluster::TakeMap(RoutingTable map) {
  map_ = std::move(map);
  for (const NodeRoute& node : map_.nodes) {
    by_id_.emplace(node.id, &*std::ranges::find(machines_, node.name, &Machine::name));
  }
}

Status Cluster::FetchMap() {
  if (site_.plan.standalone) {
    SPIN_ASSIGN(RoutingTable routes, console_.Routes());
    map_.version = routes.version;
    map_.ranges = std::move(routes.ranges);
  }
  return {};
}

// A node that the map did not name may have deleted its replica, or left the cluster for good.
void Cluster::CheckNewMembers(const RoutingTable& next) {
  for (const RangeRoute& range : next.ranges) {
    const RangeRoute* before = map_.FindRange(range.id);
    for (const NodeId node : range.cohort) {
      if (before != nullptr && std::ranges::count(before->cohort, node) == 0 &&
          node != before->joining) {
        Object(fmt::format(
            "unannounced member: node {} is in the cohort of range {}, but was not joining",
            Raw(node), Raw(range.id)));
      }
    }
  }
}

void Cluster::OnZnode(const std::string& path, const std::string& data) {
  if (path == kClusterPath) {
    RoutingTable map = DecodeClusterMap(data).value();
    CheckNewMembers(map);
    TakeMap(std::move(map));
    Debug("the map is now {}", DescribeMap(map_));
    return;
  }
  if (!path.starts_with(std::string(kRangesPath) + "/")) {
    return;
  }
  if (const size_t dash = path.rfind('-'); dash != std::string::npos) {
    if (on_election_) {
      on_election_(*by_id_.at(static_cast<NodeId>(std::stoul(path.substr(dash + 1)))), false);
    }
    return;
  }
  const RangeId range = RangeOfPath(path).value();
  const Round round = Round::Decode(data).value();
  if (round.leader == kNoNode) {
    Debug("range {} is at round {}", Raw(range), Raw(round.epoch));
    return;
  }
  Round& claim = claims_[range];
  if (round.epoch < claim.epoch || (round.epoch == claim.epoch && round.token != claim.token)) {
    Object(fmt::format("epoch led twice: epoch {} of range {} was claimed after epoch {}",
                       Raw(round.epoch), Raw(range), Raw(claim.epoch)));
  }
  claim = round;
  if (on_election_) {
    on_election_(*by_id_.at(round.leader), true);
  }
}

std::vector<Machine*> Cluster::CohortOf(const RangeRoute& range) {
  std::vector<Machine*> cohort;
  cohort.reserve(range.cohort.size());
  for (const NodeId node : range.cohort) {
    cohort.push_back(by_id_.at(node));
  }
  return cohort;
}

NodeId Cluster::IdOf(const Machine& machine) const {
  const NodeRoute* node = map_.FindNode(machine.name());
  return node != nullptr ? node->id : kNoNode;
}

Machine& Cluster::LastLeader(const RangeRoute& range) {
  const auto claim = claims_.find(range.id);
  return *by_id_.at(claim == claims_.end() ? range.cohort.front() : claim->second.leader);
}

Epoch Cluster::LastEpoch(const RangeRoute& range) const {
  const auto claim = claims_.find(range.id);
  return claim == claims_.end() ? Epoch{} : claim->second.epoch;
}

Status Cluster::Retry(Duration limit, const std::function<Status()>& attempt) {
  const Duration deadline = site_.world.now() + limit;
  for (Duration pause = site_.plan.silence() / 32;; pause += pause / 2) {
    const Status status = attempt();
    if (status || !objection_ || site_.world.now() >= deadline) {
      return status;
    }
    site_.world.RunFor(std::min(pause, site_.plan.silence()));
  }
}

Duration Cluster::patience() const {
  return std::chrono::seconds(3) + site_.plan.zookeeper.session_timeout + 20 * site_.plan.silence();
}

void Cluster::Object(std::string complaint) {
  if (objection_) {
    objection_ = Fail(Code::kInvalid, std::move(complaint));
  }
}

}  // namespace spinnaker::sim
