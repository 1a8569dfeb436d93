#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <utility>

#include "net/client/session.h"
#include "net/resp/context.h"
#include "tools/node/local_network.h"

namespace spinnaker {

// What the RESP connections of one shard share: one client of the cluster, to which the shard
// itself is a node like any other.
//
// Their memory is counted apart. They yield to native connections, and not the other way round,
// since it is through native connections, here and on other nodes, that their requests end.
struct RespGateway {
  // `address` is the shard's own, as the routes have it. `accept` serves streams to it.
  RespGateway(Loop& loop, Network& outside, const std::string& address, Network::Acceptor accept,
              Duration timeout)
      : network(loop, outside, address, std::move(accept)),
        session(Session::Create(loop, network, {.nodes = {address}, .timeout = timeout})),
        backend{loop, *session} {}

  LocalNetwork network;
  std::unique_ptr<Session> session;
  resp::Backend backend;

  size_t held_bytes = 0;
  // While memory is short, this one connection may still receive the rest of a large command. Else
  // many that each held half of one would wait for each other. 0: none.
  uint64_t favoured = 0;
};

}  // namespace spinnaker
