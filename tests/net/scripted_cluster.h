#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "net/client/session.h"
#include "net/server/client_server.h"
#include "tests/sim/world/sim_network.h"

namespace spinnaker {

// Three real client servers, n1 to n3, before nodes that only play their part, and one session.
class ScriptedCluster {
 public:
  struct SeenWrite {
    NodeId node{};
    WriteId id;
    uint64_t after = 0;
    bool doubted = false;
    RangeId range{};
  };

  class ScriptedNode final : public Service {
   public:
    ScriptedNode(ScriptedCluster& cluster, NodeId node_id)
        : id(node_id),
          host("n" + std::to_string(Raw(node_id))),
          loop(cluster.world),
          network(cluster.wires.Attach(loop, host)),
          cluster_(&cluster) {
      Listen(cluster.routes.cluster);
    }

    void Listen(Uuid cluster_id) {
      server.reset();
      server = ClientServer::Listen(loop, *network, host + ":7400", cluster_id, *this).value();
    }

    void Handle(const Request& request, const Caller& caller) override {
      const auto* write = std::get_if<WriteRequest>(&request);
      const auto* get = std::get_if<GetRequest>(&request);
      if (write != nullptr) {
        cluster_->writes.push_back(
            {id, write->id, write->after, write->doubt.count() > 0, write->range});
      }
      gets += get != nullptr ? 1 : 0;
      if ((write != nullptr || get != nullptr) && script && script(request, caller)) {
        return;
      }
      if (std::holds_alternative<RoutesRequest>(request)) {
        std::string text;
        Encoder out(text);
        cluster_->routes.EncodeTo(out);
        caller.Answer({.text = text});
      } else if (const auto* admin = std::get_if<AdminRequest>(&request)) {
        caller.Answer({.text = admin->arguments});
      } else if (get != nullptr && get->consistency.timeline) {
        last_seen = get->consistency.seen;
        caller.Answer(
            {.outcome = applied < last_seen ? Outcome::kRetry : Outcome::kOk, .sequence = applied});
      } else if (cluster_->leader != id) {
        caller.Answer({.outcome = Outcome::kNotLeader, .leader = cluster_->leader});
      } else {
        caller.Answer({.sequence = write != nullptr ? ++applied : applied});
      }
    }

    NodeId id;
    std::string host;
    sim::SimLoop loop;
    std::unique_ptr<Network> network;
    std::unique_ptr<ClientServer> server;
    // Takes a get or a write in the node's place, if it returns true.
    std::function<bool(const Request&, const Caller&)> script;
    Sequence applied = 0;
    Sequence last_seen = 0;
    size_t gets = 0;

   private:
    ScriptedCluster* cluster_;
  };

  struct Ending {
    std::optional<Status> status;
    Sequence sequence = 0;

    [[nodiscard]] bool ok() const { return status && *status; }
    [[nodiscard]] std::optional<Code> code() const {
      return status && !*status ? std::optional(status->error().code) : std::nullopt;
    }
  };

  ScriptedCluster() {
    for (const NodeId id : routes.ranges[0].cohort) {
      const std::string& host = nodes.emplace_back(*this, id).host;
      routes.nodes.push_back({id, host, host + ":7400"});
    }
  }

  ScriptedNode& node(size_t number) { return nodes.at(number - 1); }

  Session::Callback Into(Ending& ending) {
    ++unfinished_;
    return [this, &ending](const Status& status, const Reply& reply) {
      ending = {status, reply.sequence};
      --unfinished_;
    };
  }

  Ending& Put(std::string_view key, std::string_view value = "v") {
    session->Write({.row = RowKey("t", key), .changes = {{MutationKind::kPut, "c", value}}},
                   Into(endings_.emplace_back()));
    return endings_.back();
  }

  Ending& Read(std::string_view key, bool timeline) {
    session->Get({{timeline}, RowKey("t", key), {"c"}}, Into(endings_.emplace_back()));
    return endings_.back();
  }

  // Runs the world until every call has ended.
  Ending& Settle(Ending& ending) {
    world.RunUntil([this] { return unfinished_ == 0; }, std::chrono::minutes(20));
    return ending;
  }

  sim::Scheduler world;
  sim::SimNetwork wires{world};
  RoutingTable routes{.cluster = {1, 1},
                      .version = 1,
                      .ranges = {{RangeId{1}, {}, {NodeId{1}, NodeId{2}, NodeId{3}}, NodeId{1}}}};
  NodeId leader{1};
  std::vector<SeenWrite> writes;
  std::deque<ScriptedNode> nodes;

  sim::SimLoop loop{world};
  std::unique_ptr<Network> network = wires.Attach(loop, "client");
  std::unique_ptr<Session> session = Session::Create(loop, *network, {.nodes = {"n1:7400"}});

 private:
  std::deque<Ending> endings_;
  size_t unfinished_ = 0;
};

}  // namespace spinnaker
