#pragma once

#include <memory>

#include "engine/io/network.h"
#include "net/transport/transport.h"

namespace spinnaker {

// Frames over the streams of `network`, which outlives it.
std::unique_ptr<Transport> MakeTcpTransport(Network& network);

}  // namespace spinnaker
