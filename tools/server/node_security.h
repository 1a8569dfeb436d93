#pragma once

#include <memory>
#include <optional>

#include "engine/base/lifetime.h"
#include "engine/io/uring_loop.h"
#include "net/security/authenticator.h"
#include "net/security/cluster_secret.h"
#include "net/security/reloadable.h"
#include "net/security/users.h"
#include "tools/server/serve_options.h"

namespace spinnaker {

// How one shard reaches the world, with whatever protection the flags ask for.
struct ShardLinks {
  std::shared_ptr<Network> clients;
  std::shared_ptr<Network> peers;
  std::unique_ptr<Transport> transport;  // Over `peers`, verbs, or both.
};

// A node's certificates, users and cluster secret. Thread-safe; its copies share them.
class NodeSecurity {
 public:
  static Result<NodeSecurity> Load(const ServeOptions& options);

  // Reads the files anew, and logs what came of each. What is bad leaves the old in place. Blocks.
  void Reload() const;

  Result<ShardLinks> MakeLinks(UringLoop& loop, const VerbsOptions& verbs) const;
  // Null without a users file.
  [[nodiscard]] AuthenticatorFactory authenticator() const;

 private:
  struct Certificates {
    TlsContext client_port;
    std::optional<TlsContext> peers;
  };

  explicit NodeSecurity(const ServeOptions& options)
      : options_(std::make_shared<const ServeOptions>(options)) {}

  [[nodiscard]] Result<Certificates> LoadCertificates() const;
  [[nodiscard]] Result<Users> LoadUsers() const;

  std::shared_ptr<const ServeOptions> options_;
  // Each is null if it is not in use.
  std::shared_ptr<Reloadable<TlsContext>> client_tls_;
  std::shared_ptr<Reloadable<TlsContext>> peer_tls_;
  std::shared_ptr<Reloadable<Users>> users_;
  std::shared_ptr<Reloadable<ClusterSecret>> secret_;
};

// While it lives, SIGHUP makes `security` reload, in the background. One that came since
// HoldReloadSignals() counts too.
class ReloadOnSignal {
 public:
  // From now on SIGHUP does not end the process.
  static Status HoldReloadSignals();

  ReloadOnSignal(UringLoop& loop, NodeSecurity security);

 private:
  void Start();

  UringLoop* loop_;
  NodeSecurity security_;
  std::unique_ptr<UringLoop::Watch> watch_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
