#pragma once

#include <cstdint>
#include <memory>

#include "net/transport/verbs_transport.h"

namespace spinnaker {

enum class TransportKind : uint8_t { kTcp, kRdma, kAuto };

// What --transport asks for. Where verbs are unusable, kRdma fails and kAuto is plain TCP. `loop`
// and `network` outlive it.
Result<std::unique_ptr<Transport>> MakeTransport(TransportKind kind, UringLoop& loop,
                                                 Network& network, const VerbsOptions& options);

}  // namespace spinnaker
