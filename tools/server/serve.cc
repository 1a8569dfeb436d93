// `spinnaker serve`: one node on the real loop, network, disks and ZooKeeper.
#include <fmt/format.h>
#include <fmt/ranges.h>
#include <sys/resource.h>
#include <systemd/sd-daemon.h>
#include <unistd.h>

#include <csignal>
#include <optional>

#include "engine/base/text.h"
#include "engine/io/direct_device.h"
#include "engine/io/posix_file_system.h"
#include "engine/io/uring_loop.h"
#include "tools/common/blocking_zookeeper.h"
#include "tools/common/directory_lock.h"
#include "tools/common/lingering.h"
#include "tools/common/local_cluster.h"
#include "tools/common/message_log.h"
#include "tools/server/allocator.h"
#include "tools/server/commands.h"
#include "tools/server/log_location.h"
#include "tools/server/monitor.h"
#include "tools/server/node_security.h"
#include "tools/server/serve_options.h"
#include "tools/server/shard_thread.h"
#include "tools/server/stop_signals.h"

namespace spinnaker {
namespace {

void PrepareProcess() {
  ExitOnStopSignal();
  // Both come back as errors of the write that caused them.
  std::signal(SIGPIPE, SIG_IGN);
  std::signal(SIGXFSZ, SIG_IGN);
  rlimit files{};
  if (getrlimit(RLIMIT_NOFILE, &files) == 0) {
    files.rlim_cur = files.rlim_max;
    setrlimit(RLIMIT_NOFILE, &files);
  }
}

// A failure to start that another value of `flag` would cure.
template <typename T>
Result<T> Blame(std::string_view flag, Result<T> result) {
  if (!result) {
    return Fail(Code::kInvalid, fmt::format("{}: {}", flag, result.error().message));
  }
  return result;
}

Status CheckPorts(Network& network, Transport& transport, const ServeOptions& options) {
  const auto listen = [](auto& medium, const std::string& address) {
    return OutwaitLingering(Code::kIo, [&] { return medium.Listen(address, nullptr); });
  };
  SPIN_ASSIGN(const auto clients, Blame("--listen", listen(network, options.node.listen)));
  if (!options.standalone()) {
    const std::string& address = options.node.peer_listen;
    const bool rdma_only = options.transport == TransportKind::kRdma;
    SPIN_TRY(
        Blame("--peer-listen", rdma_only ? listen(transport, address) : listen(network, address)));
  }
  return {};
}

// The node checks this too, but only once its log has been written.
Status CheckInvited(const ServeOptions& options) {
  const std::string& address = options.zookeeper.address;
  SPIN_ASSIGN(const auto session, BlockingZooKeeper::Open(address, options.node.join_timeout,
                                                          options.zookeeper.credentials));
  const Result<RoutingTable> map = session->ReadMap();
  if (!map && map.error().code == Code::kNotFound) {
    return Fail(
        Code::kInvalid,
        fmt::format("ZooKeeper at {0} holds no cluster. For a new one, run 'spin-admin "
                    "cluster init --zookeeper {0} --members ...'; if ZooKeeper has lost its "
                    "data, run 'spin-admin cluster restore-metadata'",
                    address));
  }
  if (!map && map.error().code == Code::kInvalid) {
    return Fail(map.error());
  }
  if (map && map->FindNode(options.node.name) == nullptr) {
    std::vector<std::string> names;
    for (const NodeRoute& node : map->nodes) {
      names.push_back(node.name);
    }
    return Fail(Code::kInvalid, fmt::format("the cluster has no member {}, only {}; check --name",
                                            options.node.name, fmt::join(names, ", ")));
  }
  return {};
}

Result<ShardParts> MakeShardParts(UringLoop& loop, const BlockDevice& log,
                                  const ServeOptions& options, const NodeSecurity& security) {
  VerbsOptions verbs = options.verbs;
  verbs.expected_channels = 0;  // The first shard has checked for all.
  ShardParts parts;
  SPIN_ASSIGN(parts.links, security.MakeLinks(loop, verbs));
  SPIN_ASSIGN(parts.log_device, ShareDirectDevice(log, &loop));
  if (options.standalone()) {
    parts.links.transport.reset();
  }
  return parts;
}

// Does nothing unless systemd started the process.
void TellServiceManager(Loop& loop, std::string state) {
  loop.Offload(Lane::kQuick, [state = std::move(state)] { sd_notify(0, state.c_str()); }, [] {});
}

Status RunNode(UringLoop& loop, Monitor& monitor, NodeEnvironment environment,
               const ServeOptions& options, const NodeSecurity& security, size_t shards) {
  SPIN_ASSIGN(const int stop_signals, CatchStopSignals());
  std::unique_ptr<Node> node;  // Outlives the threads.
  std::vector<std::unique_ptr<ShardThread>> threads(shards - 1);
  for (std::unique_ptr<ShardThread>& thread : threads) {
    SPIN_ASSIGN(thread, ShardThread::Start([&](UringLoop& own) {
                  return MakeShardParts(own, *environment.log_device, options, security);
                }));
    environment.more_shards.push_back(thread->environment());
  }
  std::optional<Status> outcome;
  Node::Events events;
  events.ready = [&](const std::string& address) {
    monitor.Watch(*node);
    TellServiceManager(loop, "READY=1\nSTATUS=Serving clients at " + address);
    const auto announce = [line = fmt::format("{}{}\n", kReadyNotice, address)] {
      if (write(STDOUT_FILENO, line.data(), line.size()) < 0) {
        Warn("cannot write to standard output");
      }
    };
    loop.Offload(Lane::kQuick, announce, [] {});
  };
  events.stopped = [&](const Status& status) {
    monitor.Unwatch();
    outcome = status;
  };
  NodeOptions node_options = options.node;
  node_options.authenticator = security.authenticator();
  const ReloadOnSignal reloader(loop, security);
  SPIN_ASSIGN(node, Node::Start(environment, node_options, std::move(events)));
  if (const Status noted = NoteLogLocation(*environment.files, options); !noted) {
    node->Stop();
    loop.RunUntil([&outcome] { return outcome.has_value(); });
    return noted;
  }

  std::unique_ptr<UringLoop::Watch> watch;
  watch = loop.WatchReadable(stop_signals, [&] {
    Info("stopping on a signal");
    TellServiceManager(loop, "STOPPING=1");
    node->Stop();
    watch.reset();
  });
  loop.RunUntil([&outcome] { return outcome.has_value(); });
  return *outcome;
}

// Each check comes before anything that is slower, or that leaves something behind.
Status Serve(const ServeOptions& options) {
  PrepareProcess();
  SPIN_TRY(ReloadOnSignal::HoldReloadSignals());
  const MessageLog messages(options.verbosity);
  SPIN_TRY(CheckExposure(options));
  SPIN_ASSIGN(const NodeSecurity security, NodeSecurity::Load(options));
  const std::string& directory = options.node.data_dir;
  // These two outlive the loop, which waits for background work when it is destroyed.
  const auto files = CreatePosixFileSystem();
  std::optional<DirectoryLock> lock;
  const auto lock_directory = [&]() -> Status {
    SPIN_TRY(Blame("--data-dir", files->MakeDirectory(directory)));
    SPIN_ASSIGN(DirectoryLock taken, Blame("--data-dir", DirectoryLock::Take(directory)));
    lock.emplace(std::move(taken));
    return {};
  };

  SPIN_ASSIGN(const auto loop, UringLoop::Create({.one_thread = true}));
  if (access(directory.c_str(), F_OK) == 0) {
    SPIN_TRY(lock_directory());
  }
  VerbsOptions verbs = options.verbs;
  // The log's size, which is not known yet, can only lower the default count of shards.
  verbs.expected_channels *= static_cast<uint32_t>(
      options.shards != 0 ? options.shards
                          : DefaultShardCount(options.memory_budget_bytes, UINT64_MAX));
  SPIN_ASSIGN(const ShardLinks links, security.MakeLinks(*loop, verbs));
  SPIN_TRY(CheckPorts(*links.clients, *links.transport, options));
  Monitor monitor(*loop, options);
  SPIN_TRY(Blame("--metrics-listen", monitor.Listen()));
  SPIN_ASSIGN(const auto identity, LoadIdentity(*files, directory));
  SPIN_ASSIGN(auto log_device, OpenExistingLog(*loop, options, identity));
  if (!options.standalone() && !identity) {
    SPIN_TRY(CheckInvited(options));
  }
  if (!lock) {
    SPIN_TRY(lock_directory());
  }
  if (!log_device) {
    SPIN_ASSIGN(log_device, MakeLogInDataDir(*loop, options));
  }

  std::unique_ptr<Coordinator> coordinator;
  if (!options.standalone()) {
    const auto post = [&loop](Task task) { loop->Post(std::move(task)); };
    SPIN_ASSIGN(coordinator, Blame("--zookeeper", ConnectToZooKeeper(options.zookeeper, post)));
  }
  const AllocatorWarden warden(options.memory_budget_bytes);
  const size_t shards = options.shards != 0 ? options.shards
                                            : DefaultShardCount(options.memory_budget_bytes,
                                                                log_device->size_bytes());
  Info(
      "starting as process {} on {}, with {} shard{}, the log on {} and a memory budget of {} ({})",
      getpid(), directory, shards, shards == 1 ? "" : "s", log_device->path(),
      FormatSize(options.memory_budget_bytes), AllocatorName());
  return RunNode(*loop, monitor,
                 {loop.get(), files.get(), log_device.get(), links.clients.get(),
                  options.standalone() ? nullptr : links.transport.get(), coordinator.get()},
                 options, security, shards);
}

}  // namespace

void AddServeCommand(Command& program) {
  Command& serve = program.Subcommand("serve", "Run one node, in a cluster or standalone");
  auto& options = serve.Keep<ServeOptions>();
  DeclareServeFlags(serve, options);
  serve.Example("spinnaker serve --data-dir data");
  serve.Example(
      "spinnaker serve --data-dir /srv/spinnaker --zookeeper zk1:2181,zk2:2181,zk3:2181 \\\n"
      "      --name n1 --listen 10.0.0.1:7400 --peer-listen 10.0.0.1:7401 --log-device "
      "/dev/nvme1n1 \\\n"
      "      --users-file /etc/spinnaker/users --cluster-secret-file /etc/spinnaker/secret");
  serve.Example("spinnaker serve --config /etc/spinnaker/spinnaker.conf");
  serve.Action([&serve, &options]() -> Status {
    SPIN_TRY(CompleteServeOptions(serve, options));
    return Serve(options);
  });
}

}  // namespace spinnaker
