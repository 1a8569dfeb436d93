#pragma once

#include <memory>

#include "engine/io/network.h"
#include "net/client/client.h"
#include "net/client/session.h"

namespace spinnaker {

class UringLoop;

// The real network for a session, with TLS if `security` asks for it. It puts the credentials into
// `session`. It may block, to read certificates.
Result<std::shared_ptr<Network>> MakeClientNetwork(UringLoop& loop, const ClientSecurity& security,
                                                   SessionOptions& session);

}  // namespace spinnaker
