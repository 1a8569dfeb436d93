#pragma once

#include <functional>
#include <memory>
#include <string>
#include <string_view>

#include "engine/io/loop.h"
#include "net/protocol/credentials.h"

namespace spinnaker {

// Decides whom a client port lets in. Belongs to one loop.
class Authenticator {
 public:
  // kInvalid for credentials that are no good, and kUnavailable if they cannot be checked now.
  using Done = std::function<void(const Result<Grant>&)>;

  virtual ~Authenticator() = default;

  // `done` runs later, unless this is destroyed first. `peer` is the client's HOST:PORT.
  virtual void Check(Credentials credentials, std::string_view peer, Done done) = 0;

  // Whether the users have changed since the last call. If so, grants may have lapsed.
  [[nodiscard]] virtual bool Refresh() = 0;
  [[nodiscard]] virtual bool Honours(const Grant& grant) const = 0;

  // What this node shows at the client ports of the others.
  [[nodiscard]] virtual Credentials OwnCredentials() const = 0;
};

using AuthenticatorFactory = std::function<std::unique_ptr<Authenticator>(Loop&)>;

}  // namespace spinnaker
