#pragma once

#include <chrono>
#include <memory>
#include <string>

#include "engine/base/bounds.h"
#include "engine/base/ids.h"
#include "engine/base/result.h"
#include "engine/io/loop.h"
#include "engine/io/network.h"
#include "net/security/authenticator.h"
#include "net/server/request_meter.h"
#include "net/server/service.h"

namespace spinnaker {

// A connection holds memory for its unanswered requests, for the request that is arriving, and for
// the replies that its client has not read.
struct ClientLimits {
  size_t connections = 20'000;
  // A connection that holds this much is not read from.
  size_t connection_bytes = 8 * kMiB;
  // While all together hold this much, each waits its turn for more than `assured_bytes`.
  size_t total_bytes = 128 * kMiB;
  size_t assured_bytes = 16 * kKiB;
  // While memory is short, a client that takes this long over one request or its replies is cut
  // off.
  Duration stall = std::chrono::seconds(3);
  // For a client to finish a hello that it has begun, to log in where it must, and for a refused
  // one to read why.
  Duration greeting = std::chrono::seconds(10);
  // For a RESP command, with all the retries that hide a failover.
  Duration resp_timeout = std::chrono::seconds(10);
};

// Accepts clients. It feeds native requests to a Service, and turns RESP commands into native
// requests to whichever node leads their keys. Destroying it closes every connection; answers that
// come later are dropped. Without an authenticator, every client may do everything.
class ClientServer {
 public:
  static Result<std::unique_ptr<ClientServer>> Listen(
      Loop& loop, Network& network, const std::string& address, Uuid cluster, Service& service,
      const ClientLimits& limits = {}, const AuthenticatorFactory& authenticator = nullptr);

  virtual ~ClientServer() = default;

  // What the routes call this server, if not address(). It comes before the first client.
  virtual void SetAdvertised(std::string address) = 0;

  [[nodiscard]] virtual const std::string& address() const = 0;
  [[nodiscard]] virtual size_t connections() const = 0;
  [[nodiscard]] virtual size_t held_bytes() const = 0;
  [[nodiscard]] virtual const RequestStats& requests() const = 0;
};

}  // namespace spinnaker
