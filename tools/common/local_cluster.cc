#include "tools/common/local_cluster.h"

#include <fmt/format.h>
#include <fmt/ranges.h>
#include <unistd.h>

#include <algorithm>
#include <csignal>
#include <utility>

#include "coord/placement.h"
#include "coord/znodes.h"
#include "engine/base/bounds.h"
#include "engine/base/envelope.h"
#include "engine/io/posix_file_system.h"
#include "engine/io/uring_loop.h"
#include "engine/io/uring_network.h"
#include "tools/common/blocking_zookeeper.h"
#include "tools/common/fresh_id.h"
#include "tools/common/lingering.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

// The body is the first map, ZooKeeper's address, and each node's two addresses.
constexpr Envelope kPlanEnvelope{"SPINLOCL", 1, "local cluster plan"};
constexpr const char* kPlanFile = "PLAN";
constexpr const char* kZooKeeperJar = "/usr/share/java/zookeeper.jar";
constexpr std::chrono::seconds kStartPatience{120};
constexpr std::chrono::seconds kStopPatience{30};

// Below the ports that the kernel gives to outgoing connections, which could take one between runs.
std::string RandomLoopbackAddress() {
  return fmt::format("127.0.0.1:{}", 10'000 + FreshId().low % 22'000);
}

// Keeps `address` if it is free, and else replaces it. `held` keeps two from choosing the same.
Status ClaimAddress(Network& network, std::string& address,
                    std::vector<std::unique_ptr<Listener>>& held) {
  for (int tries = 0;; ++tries) {
    auto probe = network.Listen(address, nullptr);
    if (probe) {
      held.push_back(*std::move(probe));
      return {};
    }
    if (tries == 100) {
      return Fail(probe.error());
    }
    address = RandomLoopbackAddress();
  }
}

std::string ZooKeeperConfig(const std::string& address) {
  return fmt::format(
      "clientPortAddress=127.0.0.1\nclientPort={}\nadmin.enableServer=false\ndataDir=./data\n"
      "tickTime=500\nmaxSessionTimeout=60000\nmaxClientCnxns=0\nautopurge.purgeInterval=1\n",
      address.substr(address.find(':') + 1));
}

Result<RoutingTable> PlaceLocalCluster(const LocalClusterOptions& options) {
  const size_t nodes = options.nodes != 0 ? options.nodes : std::max<size_t>(3, options.replicas);
  ClusterShape shape{.replicas = options.replicas, .split_keys = options.split_keys};
  if (shape.replicas == 0) {
    shape.replicas = nodes >= 3 ? 3 : 1;
  }
  for (size_t i = 1; i <= nodes; ++i) {
    shape.members.push_back(fmt::format("n{}", i));
  }
  return PlaceRanges(shape, FreshId());
}

Status CheckSameShape(const LocalClusterOptions& options, const RoutingTable& plan) {
  LocalClusterOptions asked = options;
  const size_t replicas = plan.ranges.front().cohort.size();
  asked.nodes = options.nodes != 0 ? options.nodes : plan.nodes.size();
  asked.replicas = options.replicas != 0 ? options.replicas : replicas;
  const Result<RoutingTable> map = PlaceLocalCluster(asked);
  if (!map || asked.nodes != plan.nodes.size() || asked.replicas != replicas ||
      (!options.split_keys.empty() && map->ranges != plan.ranges)) {
    return Fail(Code::kInvalid,
                fmt::format("{} holds a cluster of {} nodes, {} replicas and {} ranges; leave out "
                            "--nodes, --replicas and --split-keys, or choose another --dir",
                            options.dir, plan.nodes.size(), replicas, plan.ranges.size()));
  }
  return {};
}

}  // namespace

LocalCluster::LocalCluster(LocalClusterOptions options, DirectoryLock lock)
    : options_(std::move(options)), lock_(std::move(lock)), zookeeper_{.name = "zookeeper"} {}

Result<std::unique_ptr<LocalCluster>> LocalCluster::Start(LocalClusterOptions options) {
  if (access(kZooKeeperJar, R_OK) != 0) {
    return Fail(Code::kUnavailable,
                fmt::format("ZooKeeper is not installed ({} is missing); install the package "
                            "zookeeper, or run one node without it: spinnaker serve --data-dir DIR",
                            kZooKeeperJar));
  }
  SPIN_TRY(CreatePosixFileSystem()->MakeDirectory(options.dir));
  SPIN_ASSIGN(DirectoryLock lock, DirectoryLock::Take(options.dir));
  std::unique_ptr<LocalCluster> cluster(new LocalCluster(std::move(options), std::move(lock)));
  SPIN_TRY(cluster->LoadOrMakePlan());
  SPIN_TRY(cluster->AssignPorts());
  SPIN_TRY(cluster->StartZooKeeper());
  SPIN_TRY(cluster->BootstrapOnce());
  for (Member& member : cluster->members_) {
    SPIN_TRY(cluster->Launch(member));
  }
  for (const Member& member : cluster->members_) {
    SPIN_TRY(cluster->AwaitNode(member));
  }
  return cluster;
}

LocalCluster::~LocalCluster() {
  for (const Member& member : members_) {
    if (member.process) {
      member.process->Signal(SIGTERM);
      member.process->Signal(SIGCONT);
    }
  }
  for (const Member& member : members_) {
    if (member.process) {
      member.process->Wait(kStopPatience);
    }
  }
}

std::string LocalCluster::PathOf(const std::string& name) const {
  return options_.dir + "/" + name;
}

std::string LocalCluster::OutputPath(const Member& member) const {
  return PathOf(member.name + ".out");
}

std::vector<std::string> LocalCluster::addresses() const {
  std::vector<std::string> all(members_.size());
  std::ranges::transform(members_, all.begin(), &Member::address);
  return all;
}

bool LocalCluster::HasNodeData() const {
  return std::ranges::any_of(members_, [this](const Member& member) {
    return access(PathOf(member.name).c_str(), F_OK) == 0;
  });
}

Status LocalCluster::LoadOrMakePlan() {
  const std::string path = PathOf(kPlanFile);
  const Result<std::string> saved = CreatePosixFileSystem()->ReadAll(path);
  if (!saved && saved.error().code == Code::kNotFound) {
    SPIN_ASSIGN(plan_, PlaceLocalCluster(options_));
    for (const NodeRoute& node : plan_.nodes) {
      members_.push_back({.name = node.name});
    }
    if (HasNodeData()) {
      return Fail(Code::kExists, fmt::format("{} holds node directories but no {}; put that file "
                                             "back, or choose another --dir",
                                             options_.dir, kPlanFile));
    }
    return {};
  }
  SPIN_TRY(saved);
  SPIN_ASSIGN(const std::string_view body, kPlanEnvelope.Open(*saved, path));
  Decoder in(body);
  plan_ = RoutingTable::DecodeBaseFrom(in);
  zookeeper_.address = in.Bytes();
  for (const NodeRoute& node : plan_.nodes) {
    members_.push_back({node.name, std::string(in.Bytes()), std::string(in.Bytes())});
  }
  if (!in.ok()) {
    return Fail(kPlanEnvelope.Malformed(path));
  }
  return CheckSameShape(options_, plan_);
}

Status LocalCluster::AssignPorts() {
  std::string body;
  Encoder out(body);
  plan_.EncodeBaseTo(out);
  SPIN_ASSIGN(const auto loop, UringLoop::Create());
  const auto network = MakeUringNetwork(*loop);
  std::vector<std::unique_ptr<Listener>> held;
  const auto assign = [&](std::string& address, const std::string& wish) -> Status {
    const std::string before = address;
    address = before.empty() ? wish : before;
    if (!before.empty()) {
      OutwaitLingering(Code::kIo, [&] { return network->Listen(before, nullptr); });
    }
    SPIN_TRY(ClaimAddress(*network, address, held));
    if (!before.empty() && address != before) {
      Tell(fmt::format("{} is now in use by something else; moving to {}", before, address));
    }
    out.Bytes(address);
    return {};
  };
  SPIN_TRY(assign(zookeeper_.address, RandomLoopbackAddress()));
  for (Member& member : members_) {
    const bool first = &member == &members_.front() && options_.first_port != 0;
    SPIN_TRY(assign(member.address, first ? fmt::format("127.0.0.1:{}", options_.first_port)
                                          : RandomLoopbackAddress()));
    SPIN_TRY(assign(member.peer_address, RandomLoopbackAddress()));
  }
  return ReplaceFile(*CreatePosixFileSystem(), options_.dir, kPlanFile, kPlanEnvelope.Seal(body));
}

Status LocalCluster::StartZooKeeper() {
  const std::string home = PathOf(zookeeper_.name);
  const auto files = CreatePosixFileSystem();
  SPIN_TRY(files->MakeDirectory(home));
  SPIN_TRY(ReplaceFile(*files, home, "zoo.cfg", ZooKeeperConfig(zookeeper_.address)));
  const std::vector<std::string> command = {"java",
                                            "-Xmx256m",
                                            "-XX:+UseSerialGC",
                                            "-XX:TieredStopAtLevel=1",
                                            "-XX:-UsePerfData",
                                            "-Dzookeeper.preAllocSize=1024",
                                            "-cp",
                                            kZooKeeperJar,
                                            "org.apache.zookeeper.server.ZooKeeperServerMain",
                                            "./zoo.cfg"};
  SPIN_ASSIGN(zookeeper_.process, ChildProcess::Start(command, OutputPath(zookeeper_), home));
  return {};
}

Status LocalCluster::BootstrapOnce() {
  std::unique_ptr<BlockingZooKeeper> session;
  SPIN_TRY(Await(zookeeper_, [&] {
    session =
        BlockingZooKeeper::Open(zookeeper_.address, std::chrono::seconds(2)).value_or(nullptr);
    return session != nullptr;
  }));
  if (!HasNodeData()) {
    SPIN_TRY(session->CreateCluster(plan_));
  } else if (const auto map = session->ReadMap(); !map && map.error().code == Code::kNotFound) {
    Tell(
        fmt::format("ZooKeeper has lost the cluster, so no leader can be elected. Once the nodes "
                    "are up, run:\n  spin-admin cluster restore-metadata --zookeeper {} --nodes {}",
                    zookeeper_.address, fmt::join(addresses(), ",")));
  }
  return {};
}

std::vector<std::string> LocalCluster::ServeCommand(const Member& member) const {
  std::vector<std::string> command = {FindProgram("spinnaker"),
                                      "serve",
                                      "--data-dir",
                                      PathOf(member.name),
                                      "--name",
                                      member.name,
                                      "--zookeeper",
                                      zookeeper_.address,
                                      "--listen",
                                      member.address,
                                      "--peer-listen",
                                      member.peer_address,
                                      "--metrics-listen",
                                      "127.0.0.1:0"};
  command.insert(command.end(), options_.serve_flags.begin(), options_.serve_flags.end());
  return command;
}

Status LocalCluster::Launch(Member& member) {
  member.process.reset();
  SPIN_ASSIGN(member.process, ChildProcess::Start(ServeCommand(member), OutputPath(member)));
  return {};
}

Status LocalCluster::Restart(size_t index) {
  SPIN_TRY(Launch(members_.at(index)));
  return AwaitNode(members_[index]);
}

Status LocalCluster::AwaitNode(const Member& member) const {
  return Await(member, [&member] {
    return member.process->RecentOutput(kMiB).find(kReadyNotice) != std::string::npos;
  });
}

Status LocalCluster::Await(const Member& member, const std::function<bool()>& ready) const {
  const auto deadline = std::chrono::steady_clock::now() + kStartPatience;
  while (!ready()) {
    if (options_.interrupted && options_.interrupted()) {
      return Fail(Code::kUnavailable, "interrupted");
    }
    const std::optional<std::string> ending = member.process->Wait(std::chrono::milliseconds(20));
    if (ending || std::chrono::steady_clock::now() > deadline) {
      return Fail(Code::kUnavailable,
                  fmt::format("{} {}; {} ends with:\n{}", member.name,
                              ending.value_or("did not become ready"), OutputPath(member),
                              member.process->RecentOutput()));
    }
  }
  return {};
}

}  // namespace spinnaker
