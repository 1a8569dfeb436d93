#include "tools/bench/bench_rig.h"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <cerrno>
#include <csignal>
#include <cstdlib>
#include <filesystem>
#include <optional>

#include "tools/common/output.h"

namespace spinnaker {
namespace {

volatile std::sig_atomic_t bench_interrupted = 0;

void OnStopSignals(void (*handler)(int)) {
  for (const int number : {SIGINT, SIGTERM, SIGHUP}) {
    std::signal(number, handler);
  }
}

}  // namespace

void ScratchFlags::Declare(Command& command) {
  command.Text("--dir", dir, "Where a throw-away cluster keeps its data: the disk that is measured")
      .Placeholder("DIR");
  command.Number("--cluster-size", nodes, "The nodes of a throw-away cluster", 1, 32);
  command.Rest("--serve-flag", serve_flags, "For each of its nodes, as --serve-flag=--shards=2")
      .Placeholder("FLAG");
}

Result<std::unique_ptr<BenchRig>> BenchRig::Create(const ClientSecurity& security) {
  auto rig = std::make_unique<BenchRig>();
  SPIN_ASSIGN(rig->loop_, UringLoop::Create({.one_thread = true}));
  SPIN_ASSIGN(rig->network_, MakeClientNetwork(*rig->loop_, security, rig->login_));
  OnStopSignals([](int /*number*/) { bench_interrupted = 1; });
  return rig;
}

BenchRig::~BenchRig() {
  if (cluster_ != nullptr) {
    for (const LocalCluster::Member& member : cluster_->members()) {
      if (member.process != nullptr) {
        member.process->Signal(SIGKILL);  // Its data is of no further use.
      }
    }
    cluster_.reset();
  }
  if (std::error_code error; !scratch_dir_.empty()) {
    std::filesystem::remove_all(scratch_dir_, error);
    if (error) {
      Tell(fmt::format("cannot delete {}: {}", scratch_dir_, error.message()));
    }
  }
  OnStopSignals(SIG_DFL);
}

Status BenchRig::StartCluster(const ScratchFlags& flags) {
  std::string dir = flags.dir + "/spin-bench-XXXXXX";
  if (mkdtemp(dir.data()) == nullptr) {
    const Error error = SystemError("cannot make a directory in " + flags.dir, errno);
    return Fail(Code::kInvalid, error.message + "; choose another --dir");
  }
  scratch_dir_ = dir;
  Tell(fmt::format("starting a throw-away cluster of {} in {}", flags.nodes, dir));
  SPIN_ASSIGN(cluster_, LocalCluster::Start({.dir = dir,
                                             .serve_flags = flags.serve_flags,
                                             .interrupted = [] { return bench_interrupted != 0; },
                                             .nodes = flags.nodes}));
  return AwaitHealthyCluster();
}

Status BenchRig::AwaitHealthyCluster() {
  const std::string nodes = fmt::format("{}", fmt::join(cluster_->addresses(), ","));
  // What the environment holds is for another cluster.
  SPIN_ASSIGN(const auto admin,
              ChildProcess::Start({"env", "-uSPIN_USER", "-uSPIN_PASSWORD_FILE", "-uSPIN_TLS_CA",
                                   FindProgram("spin-admin"), "cluster", "status", "--nodes", nodes,
                                   "--wait", "120s"},
                                  scratch_dir_ + "/status.out"));
  std::optional<std::string> ending;
  SPIN_TRY(RunUntil([&] { return (ending = admin->Wait()).has_value(); }));
  if (!ending->ends_with("status 0")) {
    return Fail(Code::kUnavailable,
                "the throw-away cluster did not become healthy:\n" + admin->RecentOutput());
  }
  return {};
}

Status BenchRig::RunUntil(const std::function<bool()>& done) {
  while (!loop_->RunUntil([&] { return bench_interrupted != 0 || done(); },
                          std::chrono::milliseconds(50))) {
  }
  return bench_interrupted != 0 ? Fail(Code::kUnavailable, "interrupted") : Status();
}

Result<RoutingTable> BenchRig::FetchRoutes(Session& session) {
  std::optional<Result<RoutingTable>> routes;
  session.FetchRoutes([&routes](const Result<RoutingTable>& fetched) { routes = fetched; });
  SPIN_TRY(RunUntil([&] { return routes.has_value(); }));
  return *std::move(routes);
}

}  // namespace spinnaker
