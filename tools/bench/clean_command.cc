#include <fmt/core.h>

#include <mutex>

#include "net/client/client.h"
#include "tools/bench/bench_data.h"
#include "tools/bench/commands.h"
#include "tools/common/output.h"
#include "tools/common/security_flags.h"

namespace spinnaker {
namespace {

Status DeleteBenchRows(ClientOptions options, const SecurityFlags& security) {
  SPIN_ASSIGN(options.security, security.Resolve());
  SPIN_ASSIGN(const Client client, Client::Open(options));
  std::mutex mutex;
  uint64_t deleted = 0;
  Status deleting;
  const auto count = [&](const Result<Version>& result) {
    const std::lock_guard lock(mutex);
    deleted += result ? 1 : 0;
    deleting = result ? deleting : Fail(result.error());
  };
  const Status scanned = client.ScanPages({}, [&](const Page& page) {
    for (const Row& row : page.rows) {
      if (BenchKeyNumber(row.key) && row.columns.contains(kBenchColumn)) {
        client.DeleteAsync(row.key, kBenchColumn, count);
      }
    }
    const std::lock_guard lock(mutex);
    return deleting.has_value();
  });
  SPIN_TRY(client.Wait());
  Print(fmt::format("{} rows deleted\n", deleted));
  return scanned ? deleting : scanned;
}

}  // namespace

void AddCleanCommand(Command& program) {
  Command& clean = program.Subcommand("clean", "Delete the rows that `run` wrote, and no others");
  auto& options = clean.Keep<ClientOptions>();
  options.nodes = {"127.0.0.1:7400"};
  clean.List("--nodes", options.nodes, "The cluster")
      .Placeholder("HOST:PORT[,...]")
      .Environment("SPIN_NODES");
  clean.Text("--table", options.table, "The table").Placeholder("NAME");
  clean.Time("--timeout", options.timeout, "For one request, with its retries");
  auto& security = clean.Keep<SecurityFlags>();
  security.Declare(clean);
  clean.Example("spin-bench clean --nodes 127.0.0.1:7400");
  clean.Action([&options, &security] { return DeleteBenchRows(options, security); });
}

}  // namespace spinnaker
