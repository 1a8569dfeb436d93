#pragma once

#include <memory>

#include "engine/io/loop.h"
#include "net/transport/verbs_transport.h"

namespace spinnaker {

// Listens on both transports, and dials each peer over verbs if it can and over TCP if not.
//
// A link that fails closes its channel as usual, and that peer is then dialled over TCP. While a
// channel is on TCP, verbs are tried again every `retry_period`, which doubles with each failure
// of the link. When they answer, the channel closes, so that its owner dials again.
std::unique_ptr<Transport> MakeAutoTransport(Loop& loop, std::unique_ptr<VerbsTransport> verbs,
                                             std::unique_ptr<Transport> tcp,
                                             Duration retry_period = std::chrono::seconds(10));

}  // namespace spinnaker
