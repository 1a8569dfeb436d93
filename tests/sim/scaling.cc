#include "tests/sim/scaling.h"

#include <fmt/core.h>

#include <algorithm>
#include <cstring>
#include <ctime>
#include <nlohmann/json.hpp>

#include "tests/sim/convergence.h"
#include "tools/common/json_writer.h"
#include "tools/common/output.h"

namespace spinnaker::sim {
namespace {

struct ScaleOptions {
  size_t nodes = 20;
  uint64_t rate_per_node = 200;
  size_t value_bytes = 4 * kKiB;
  Duration time = std::chrono::seconds(2);
  uint64_t seed = 1;
};

// The nodes have their default settings, but for a log that is small enough to keep in memory.
Plan ScalePlan(const ScaleOptions& options) {
  using std::chrono::microseconds;
  Plan plan;
  plan.nodes = plan.ranges = options.nodes;
  plan.node.data_dir = "/data";
  plan.log_format = {8 * kMiB, 256 * kKiB};
  plan.disk.latency = {microseconds(100), microseconds(300)};
  plan.network.latency = {microseconds(20), microseconds(100)};
  plan.network.split_chance = 0;
  plan.background = {microseconds(50), microseconds(500)};
  return plan;
}

// Since the world began, over all nodes.
struct ScaleCounts {
  uint64_t writes = 0;
  Duration waited{};  // By those writes.
  uint64_t messages = 0;
  uint64_t forces = 0;
  uint64_t zookeeper_requests = 0;
  std::clock_t host_cpu = 0;
  Duration now{};
};

class ScaleRun {
 public:
  explicit ScaleRun(const ScaleOptions& options)
      : options_(options), world_(options.seed), plan_(ScalePlan(options)) {}

  Status Run() {
    for (Machine& machine : cluster_.machines()) {
      machine.Start();
    }
    SPIN_TRY(ServeAll(cluster_));
    world_.RunFor(2 * plan_.silence());  // For the last of starting up.
    WriteAndGoOn();
    world_.RunFor(options_.time / 4);
    SPIN_ASSIGN(const ScaleCounts before, Count());
    world_.RunFor(options_.time);
    SPIN_ASSIGN(const ScaleCounts after, Count());
    if (after.writes == before.writes) {
      return Fail(Code::kInvalid, "no write was acknowledged in --time; raise it, or --rate");
    }
    Print(Report(before, after));
    return {};
  }

 private:
  // An open loop: evenly spaced writes, each to a new row of a random range.
  void WriteAndGoOn() {
    Random& random = world_.random();
    std::string value(options_.value_bytes, '\0');
    for (size_t at = 0; at < value.size(); at += sizeof(uint64_t)) {
      const uint64_t bits = random.Next();
      std::memcpy(&value[at], &bits, std::min(sizeof(bits), value.size() - at));
    }
    const std::string prefix = RangePrefix(random.Below(plan_.ranges));
    const std::string row = RowKey(kDefaultTable, fmt::format("{}/{:x}", prefix, random.Next()));
    client_.session->Write({.row = row, .changes = {{MutationKind::kPut, "value", value}}},
                           [this, began = world_.now()](const Status& status, const Reply&) {
                             Note(status);
                             ++writes_;
                             waited_ += world_.now() - began;
                           });
    const auto rate = static_cast<int64_t>(options_.rate_per_node * options_.nodes);
    world_.After(Duration(std::chrono::seconds(1)) / rate, [this] { WriteAndGoOn(); });
  }

  void Note(const Status& status) { failure_ = failure_ ? status : failure_; }

  Result<ScaleCounts> Count() {
    ScaleCounts counts;
    size_t answers = 0;
    const auto add = [&](const Status& status, const Reply& reply) {
      ++answers;
      Note(status);
      if (status) {
        const auto node = nlohmann::json::parse(reply.text);
        counts.messages += node.at("messages_sent").get<uint64_t>();
        counts.forces += node.at("log").at("forces").get<uint64_t>();
      }
    };
    for (const Machine& machine : cluster_.machines()) {
      client_.session->Admin(machine.address(), {"status", "{}"}, add);
    }
    SPIN_CHECK(world_.RunUntil([&] { return answers == plan_.nodes; }));
    SPIN_TRY(failure_);
    counts.writes = writes_;
    counts.waited = waited_;
    counts.zookeeper_requests = cluster_.site().zookeeper.requests();
    counts.host_cpu = std::clock();
    counts.now = world_.now();
    return counts;
  }

  [[nodiscard]] std::string Report(const ScaleCounts& before, const ScaleCounts& after) const {
    const auto per_write = [&](auto total) {
      return static_cast<double>(total) / static_cast<double>(after.writes - before.writes);
    };
    JsonWriter json;
    json.Object().Field("nodes", plan_.nodes).Field("writes", after.writes - before.writes);
    json.Field("seconds", std::chrono::duration<double>(after.now - before.now).count());
    json.Field("mean_us", per_write((after.waited - before.waited).count()) / 1e3);
    json.Field("messages_per_write", per_write(after.messages - before.messages));
    json.Field("forces_per_write", per_write(after.forces - before.forces));
    json.Field("host_cpu_us_per_write",
               per_write(after.host_cpu - before.host_cpu) * 1e6 / CLOCKS_PER_SEC);
    json.Field("zookeeper_requests_at_start", before.zookeeper_requests);
    json.Field("zookeeper_requests", after.zookeeper_requests - before.zookeeper_requests);
    return json.End().Line();
  }

  const ScaleOptions options_;
  Scheduler world_;
  const Plan plan_;
  Status failure_;  // The first.
  uint64_t writes_ = 0;
  Duration waited_{};
  Cluster cluster_{world_, plan_};
  ClientProcess client_{cluster_.site(), "c1", Cluster::Addresses(plan_), std::chrono::seconds(10)};
};

}  // namespace

void AddScaleCommand(Command& program) {
  Command& scale = program.Subcommand("scale", "Count what a write costs, with no faults");
  auto& options = scale.Keep<ScaleOptions>();
  scale.Number("--nodes", options.nodes, "With one range of three replicas for each", 3, 200);
  scale.Number("--rate", options.rate_per_node, "Writes a second for each node", 1, 10'000);
  scale.Size("--value-size", options.value_bytes, "Of each write", 0, 16 * kKiB);
  scale.Time("--time", options.time, "How long to count, in simulated time",
             std::chrono::milliseconds(10));
  scale.Number("--seed", options.seed, "Of all chance");
  scale.Example("spin-sim scale --nodes 80");
  scale.Action([&options] { return ScaleRun(options).Run(); });
}

}  // namespace spinnaker::sim
