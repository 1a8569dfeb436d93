#pragma once

#include <memory>
#include <string>
#include <utility>

#include "net/client/session.h"
#include "net/resp/context.h"
#include "net/security/authenticator.h"
#include "net/server/local_network.h"

namespace spinnaker {

// What the RESP connections of one shard share: one client of the cluster, to which the shard
// itself is a node like any other.
struct RespGateway {
  // `address` is the shard's own, as the routes have it. `accept` serves streams to it.
  RespGateway(Loop& loop, Network& outside, const std::string& address, Network::Acceptor accept,
              Duration timeout, const Authenticator* authenticator)
      : network(loop, outside, address, std::move(accept)),
        session(Session::Create(loop, network, OptionsFor(address, timeout, authenticator))),
        backend{.loop = loop, .session = *session, .needs_login = authenticator != nullptr} {}

  // It logs in as a node, which may write. So each command's role must be checked before it.
  static SessionOptions OptionsFor(const std::string& address, Duration timeout,
                                   const Authenticator* authenticator) {
    SessionOptions options{.nodes = {address}, .timeout = timeout};
    if (authenticator != nullptr) {
      options.credentials = [authenticator] { return authenticator->OwnCredentials(); };
    }
    return options;
  }

  LocalNetwork network;
  std::unique_ptr<Session> session;
  resp::Backend backend;
};

}  // namespace spinnaker
