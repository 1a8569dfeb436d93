#include "tests/sim/clients.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/logging.h"

namespace spinnaker::sim {
namespace {

std::vector<history::Row> RowsOfPlan(const Plan& plan, const std::string& suffix) {
  std::vector<history::Row> rows;
  for (size_t index = 0; index < plan.rows; ++index) {
    const auto range = static_cast<uint32_t>(index * plan.ranges / plan.rows);
    const std::string key = fmt::format("{}/{:03}{}", RangePrefix(range), index, suffix);
    // The halves of a range that is split count their sequences apart.
    rows.push_back({RowKey(kDefaultTable, key),
                    plan.splits() ? static_cast<uint32_t>(index) : range, index % 2 == 1});
  }
  return rows;
}

// The Redis keys lie between the rows, so that splits part them too.
std::vector<std::string> RedisPrefixes(const Plan& plan, const std::vector<history::Row>& rows) {
  std::vector<std::string> prefixes;
  for (size_t slot = 0; slot < plan.redis_keys; ++slot) {
    const std::string& row = rows[slot * rows.size() / plan.redis_keys].key;
    prefixes.push_back(ParseRowKey(row).value().key + "-redis");
  }
  return prefixes;
}

}  // namespace

Clients::Client::Client(Clients& all, size_t index, Duration timeout)
    : process(all.cluster_->site(), HostOf(index), Cluster::Addresses(all.cluster_->site().plan),
              timeout),
      workload(all.history_, process.loop, *process.session, ++all.last_client_,
               process.loop.Random(), all.cluster_->site().plan.workload) {
  const Plan& plan = all.cluster_->site().plan;
  if (index < plan.redis_clients) {
    history::RedisWorkloadOptions options = plan.redis;
    options.nodes = Cluster::Addresses(plan);
    options.timeout = timeout + plan.silence();
    options.format2 = [cluster = all.cluster_] { return cluster->format2(); };
    redis.emplace(all.redis_history_, process.loop, *process.network, index + 1,
                  process.loop.Random(), std::move(options));
  }
}

std::optional<std::string> Clients::Client::nonsense() const {
  return redis && redis->nonsense() ? redis->nonsense() : workload.nonsense();
}

Clients::Clients(Cluster& cluster, const std::string& row_suffix)
    : cluster_(&cluster),
      history_(RowsOfPlan(cluster.site().plan, row_suffix),
               [&world = cluster.site().world] { return world.now(); }),
      redis_history_(RedisPrefixes(cluster.site().plan, history_.rows()),
                     [&world = cluster.site().world] { return world.now(); }),
      clients_(cluster.site().plan.clients) {}

std::string Clients::HostOf(size_t index) { return fmt::format("c{}", index + 1); }

void Clients::Start() {
  for (size_t index = 0; index < clients_.size(); ++index) {
    Replace(index);
  }
}

void Clients::Replace(size_t index) {
  std::unique_ptr<Client>& client = clients_.at(index);
  if (client && !nonsense_) {
    nonsense_ = client->nonsense();
  }
  // The impatient give up on writes in flight, and the patient retry across failovers.
  const Duration silence = cluster_->site().plan.silence();
  const Duration timeout =
      cluster_->site().world.random().OneOf({silence / 4, silence, 3 * silence, 8 * silence});
  client = std::make_unique<Client>(*this, index, timeout);
  client->workload.Start();
  if (client->redis) {
    client->redis->Start();
  }
  total_.reset();
}

bool Clients::Idle() const {
  return std::ranges::all_of(clients_, [](const auto& client) {
    return client->workload.idle() && (!client->redis || client->redis->idle());
  });
}

Status Clients::Stop() {
  for (const auto& client : clients_) {
    client->workload.Stop();
    if (client->redis) {
      client->redis->Stop();
    }
  }
  if (!cluster_->site().world.RunUntil([this] { return Idle(); }, cluster_->patience())) {
    return Fail(Code::kUnavailable, "stuck call: a client's call has outlived its time-out");
  }
  return {};
}

Status Clients::ReadBack() {
  Client& reader = *clients_.front();
  reader.process.session->SetTimeout(cluster_->patience());
  reader.workload.ReadBack();
  if (reader.redis) {
    reader.redis->ReadBack(cluster_->patience() / 4);
  }
  if (!cluster_->site().world.RunUntil([this] { return Idle(); }, 2 * cluster_->patience())) {
    return Fail(Code::kUnavailable,
                "no read-back: " + (reader.workload.idle() ? reader.redis->last_error()
                                                           : reader.workload.last_error()));
  }
  total_ = reader.workload.counter();
  return {};
}

bool Clients::BackUp(const Machine& machine) {
  if (!backup_tool_) {
    backup_tool_.emplace(*cluster_, history_, ++last_client_);
  }
  return backup_tool_->Start(machine);
}

Status Clients::Check() const {
  if (result_) {
    return *result_;
  }
  history::Findings findings = history::Check(history_);
  if (cluster_->site().plan.workload.counter && total_) {
    history::CheckTotal(*total_, findings);
  }
  if (findings.violations.empty()) {
    findings.violations = redis_history_.Check();
  }
  if (!findings.violations.empty()) {
    const history::Violation& first = findings.violations.front();
    return Fail(Code::kCorrupt, fmt::format("{}: {}", NameOf(first.breach), first.detail));
  }
  std::optional<std::string> nonsense =
      nonsense_ || !backup_tool_ ? nonsense_ : backup_tool_->workload().nonsense();
  for (const auto& client : clients_) {
    nonsense = nonsense || !client ? nonsense : client->nonsense();
  }
  return nonsense ? Fail(Code::kCorrupt, "senseless reply: " + *nonsense) : Status();
}

void Clients::Excuse() {
  if (!result_) {
    Info("from now on, acknowledged writes may be lost");
    result_ = Check();
  }
}

}  // namespace spinnaker::sim
