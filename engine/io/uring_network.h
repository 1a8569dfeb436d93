#pragma once

#include <memory>

#include "engine/io/network.h"

namespace spinnaker {

class UringLoop;

struct UringNetworkOptions {
  // Receive through a ring of buffers where the kernel can (Linux 6.0). Without it, each read
  // costs a system call.
  bool buffer_ring = true;
};

// The real Network: TCP sockets on `loop`, which outlives it, its listeners and its streams.
// Listen() looks a host name up on the spot; Connect() does so in the background. When a peer
// closes its side, OnClosed() waits until its input has been offered and the output has drained.
std::unique_ptr<Network> MakeUringNetwork(UringLoop& loop, UringNetworkOptions options = {});

}  // namespace spinnaker
