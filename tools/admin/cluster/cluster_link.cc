#include "tools/admin/cluster/cluster_link.h"

#include <optional>
#include <utility>

#include "engine/base/host_port.h"
#include "engine/io/uring_loop.h"
#include "net/client/client_network.h"

namespace spinnaker {

void LinkOptions::Declare(Command& command) {
  command.List("--nodes", nodes, "Any of the cluster's nodes")
      .Placeholder("HOST:PORT[,...]")
      .Environment("SPIN_NODES");
  command.Time("--timeout", timeout, "How long to wait for a node", std::chrono::milliseconds(1));
  command.Switch("--json", json, "Print JSON");
  security.Declare(command);
}

ClusterLink::ClusterLink(LinkOptions options) : options_(std::move(options)) {}
ClusterLink::~ClusterLink() = default;

Result<std::unique_ptr<ClusterLink>> ClusterLink::Open(const LinkOptions& options) {
  for (const std::string& address : options.nodes) {
    if (const auto parsed = HostPort::Parse(address); !parsed) {
      return Fail(Code::kInvalid, "--nodes: " + parsed.error().message);
    }
  }
  std::unique_ptr<ClusterLink> link(new ClusterLink(options));
  SPIN_ASSIGN(link->loop_, UringLoop::Create());
  // Kept, so that a link that is opened with these options does not ask for the password again.
  ClientSecurity& security = link->options_.security.given;
  SPIN_ASSIGN(security, options.security.Resolve());
  SessionOptions session{.nodes = options.nodes, .restorer = options.restorer};
  SPIN_ASSIGN(link->network_, MakeClientNetwork(*link->loop_, security, session));
  link->session_ = Session::Create(*link->loop_, *link->network_, session);
  return link;
}

Result<RoutingTable> ClusterLink::Routes() {
  std::optional<Result<RoutingTable>> routes;
  session_->SetTimeout(options_.timeout);
  session_->FetchRoutes([&routes](const Result<RoutingTable>& answer) { routes = answer; });
  loop_->RunUntil([&routes] { return routes.has_value(); });
  return *std::move(routes);
}

std::vector<AdminAnswer> ClusterLink::AskAll(const std::vector<AdminCall>& calls,
                                             Duration timeout) {
  std::vector<AdminAnswer> answers(calls.size());
  size_t waiting = calls.size();
  session_->SetTimeout(timeout);
  auto next = answers.begin();
  for (const AdminCall& call : calls) {
    const auto done = [&answer = *next++, &waiting](const Status& status, const Reply& reply) {
      answer = {status.map([&reply] { return std::string(reply.text); }), reply.outcome};
      --waiting;
    };
    session_->Admin(call.address, {call.command, call.arguments}, done);
  }
  loop_->RunUntil([&waiting] { return waiting == 0; });
  return answers;
}

void ClusterLink::RunUntil(const std::function<bool()>& done) { loop_->RunUntil(done); }

Instant ClusterLink::Now() const { return loop_->Now(); }

bool ClusterLink::PauseBefore(Instant deadline) {
  if (Now() >= deadline) {
    return false;
  }
  loop_->RunUntil([] { return false; }, std::chrono::milliseconds(50));
  return true;
}

}  // namespace spinnaker
