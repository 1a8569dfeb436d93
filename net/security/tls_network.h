#pragma once

#include <chrono>
#include <functional>
#include <memory>
#include <string>

#include "engine/io/loop.h"
#include "engine/io/network.h"
#include "net/security/reloadable.h"
#include "net/security/tls_context.h"

namespace spinnaker {

inline constexpr char kTlsHandshakeByte = 0x16;  // What a TLS connection starts with.

struct TlsOptions {
  // Each stream keeps what this held when it was made.
  std::shared_ptr<const Reloadable<TlsContext>> context;
  // What to tell, in the clear, a client that started with this byte and not with TLS.
  std::function<std::string(char first_byte)> turn_away;
  Duration handshake_timeout = std::chrono::seconds(10);
};

// `plain`, with TLS on every stream. A stream's handshake starts when it has a handler, and runs in
// the background, a few at a time; its output waits for that. It closes with kInvalid if one end
// does not accept the other.
std::shared_ptr<Network> MakeTlsNetwork(Loop& loop, std::shared_ptr<Network> plain,
                                        TlsOptions options);

}  // namespace spinnaker
