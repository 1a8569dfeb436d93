#include "tests/sim/console.h"

#include <fmt/core.h>

#include <algorithm>
#include <nlohmann/json.hpp>
#include <optional>
#include <utility>

#include "engine/base/logging.h"

namespace spinnaker::sim {
namespace {

constexpr const char* kConsoleHost = "console";

std::vector<ReplicaStatus> ParseStatuses(std::string_view text) {
  const auto status = nlohmann::json::parse(text);
  std::vector<ReplicaStatus> replicas;
  for (const auto& range : status.at("ranges")) {
    const auto& last = range.at("last");
    replicas.push_back(
        {RangeId{range.at("id").get<uint32_t>()},
         range.at("serving").get<bool>(),
         range.at("sound").get<bool>(),
         range.at("damaged").get<bool>(),
         range.at("generation").get<uint64_t>(),
         {Epoch{last.at("epoch").get<uint64_t>()}, last.at("sequence").get<Sequence>()},
         range.at("cohort").get<std::vector<std::string>>()});
  }
  return replicas;
}

std::string FirstRowOf(const RangeRoute& range) {
  return range.span.from.empty() ? RowKey(kDefaultTable, "a") : range.span.from;
}

Status AwaitCall(Site& site, const std::function<void(Session::Callback)>& call) {
  std::optional<Status> answer;
  call([&](const Status& status, const Reply& /*reply*/) { answer = status; });
  SPIN_CHECK(site.world.RunUntil([&] { return answer.has_value(); }));
  return *answer;
}

SessionOptions ScaledSession(const Plan& plan, std::vector<std::string> nodes, Duration timeout) {
  return {std::move(nodes), timeout,
          std::max<Duration>(plan.silence() * 3 / 10, std::chrono::milliseconds(60)),
          plan.silence() * 2};
}

}  // namespace

ClientProcess::ClientProcess(Site& site, const std::string& host, std::vector<std::string> nodes,
                             Duration timeout)
    : loop(site.world, {.name = host}),
      network(site.network.Attach(loop, host)),
      session(
          Session::Create(loop, *network, ScaledSession(site.plan, std::move(nodes), timeout))) {}

Console::Console(Site& site, std::vector<std::string> nodes)
    : site_(&site),
      nodes_(std::move(nodes)),
      client_(site, kConsoleHost, nodes_, std::chrono::seconds(5)) {}

void Console::AskStatus(const Machine& machine, std::function<void(const Statuses&)> done) {
  client_.session->Admin(machine.address(), {"status", "{}"},
                         [done = std::move(done)](const Status& status, const Reply& reply) {
                           done(status.map([&] { return ParseStatuses(reply.text); }));
                         });
}

void Console::Tell(const Machine& machine, std::string_view command, const std::string& arguments) {
  Info("the operator tells {}: {} {}", machine.name(), command, arguments);
  client_.session->Admin(machine.address(), {command, arguments},
                         [](const Status&, const Reply&) {});
}

Result<RoutingTable> Console::Routes() {
  std::optional<Result<RoutingTable>> answer;
  client_.session->FetchRoutes([&](const Result<RoutingTable>& routes) { answer = routes; });
  SPIN_CHECK(site_->world.RunUntil([&] { return answer.has_value(); }));
  return *std::move(answer);
}

Result<std::string> Console::Call(const Machine& machine, std::string_view command,
                                  const std::string& arguments) {
  std::optional<Result<std::string>> answer;
  client_.session->Admin(
      machine.address(), {command, arguments}, [&](const Status& status, const Reply& reply) {
        if (status) {
          answer = std::string(reply.text);
        } else {
          // Only kRetry asks for the same question again.
          answer =
              Fail(reply.outcome == Outcome::kRetry ? Code::kUnavailable : Code::kUnknown,
                   fmt::format("{} on {}: {}", command, machine.name(), status.error().message));
        }
      });
  SPIN_CHECK(site_->world.RunUntil([&] { return answer.has_value(); }));
  return *std::move(answer);
}

Result<ReplicaStatus> Console::StatusOf(const Machine& machine, RangeId range) {
  SPIN_ASSIGN(const std::string text, Call(machine, "status", "{}"));
  const std::vector<ReplicaStatus> replicas = ParseStatuses(text);
  const auto found = std::ranges::find(replicas, range, &ReplicaStatus::range);
  if (found == replicas.end()) {
    return Fail(Code::kNotFound,
                fmt::format("{} holds no replica of range {}", machine.name(), Raw(range)));
  }
  return *found;
}

Result<FormatVersion> Console::FormatOf(const Machine& machine) {
  SPIN_ASSIGN(const std::string text, Call(machine, "status", "{}"));
  const nlohmann::json status = nlohmann::json::parse(text);
  return FormatVersion{status.at("format_version").get<uint32_t>() -
                       (status.at("upgrading").get<bool>() ? 1 : 0)};
}

Status Console::Recover(const Machine& machine, RangeId range) {
  SPIN_TRY(Call(machine, "recover", fmt::format(R"({{"range":{},"floor":0}})", Raw(range))));
  return {};
}

Result<Sequence> Console::ProposeCheck(const Machine& leader, RangeId range) {
  SPIN_ASSIGN(const std::string text,
              Call(leader, "check", fmt::format(R"({{"range":{},"floor":0}})", Raw(range))));
  return nlohmann::json::parse(text).at("sequence").get<Sequence>();
}

Result<std::string> Console::Digest(const Machine& machine, RangeId range, Sequence sequence) {
  return Call(machine, "digest",
              fmt::format(R"({{"range":{},"sequence":{}}})", Raw(range), sequence));
}

Status Console::Put(const RangeRoute& range, Duration limit) {
  const ClientProcess client(*site_, kConsoleHost, nodes_, limit);
  const std::string row = FirstRowOf(range);
  const Status status = AwaitCall(*site_, [&](Session::Callback done) {
    client.session->Write(
        {.row = row, .conditions = {{"probe", 1}}, .changes = {{MutationKind::kPut, "probe", "x"}}},
        std::move(done));
  });
  return status || status.error().code == Code::kConflict ? Status() : status;
}

Status Console::Get(const RangeRoute& range, Consistency consistency, Duration limit) {
  const ClientProcess client(*site_, kConsoleHost, nodes_, limit);
  return Read(*site_, *client.session, range, consistency);
}

Status Console::Read(Site& site, Session& session, const RangeRoute& range,
                     Consistency consistency) {
  const std::string row = FirstRowOf(range);
  return AwaitCall(site, [&](Session::Callback done) {
    session.Get({consistency, row, {"probe"}}, std::move(done));
  });
}

}  // namespace spinnaker::sim
