#pragma once

#include <string>

#include "net/security/tls_context.h"
#include "tools/common/command.h"

namespace spinnaker {

struct ServeOptions;

// Each path is empty if its flag was not given.
struct SecurityOptions {
  TlsFiles tls;
  std::string users_file;
  std::string cluster_secret_file;
  std::string zookeeper_auth_file;
  bool rdma_unencrypted = false;
  bool insecure = false;
  bool rdma_withheld = false;  // --transport was auto, and has been made tcp.

  [[nodiscard]] bool has_tls() const { return !tls.certificate.empty(); }
};

void DeclareSecurityFlags(Command& serve, SecurityOptions& options);

// Checks these flags against the others, keeps `auto` from verbs where that would undo TLS, and
// reads ZooKeeper's credentials.
Status CompleteSecurityOptions(ServeOptions& options);

// Refuses a port that other machines could use without authentication, unless --insecure allows it.
// It looks up names.
Status CheckExposure(const ServeOptions& options);

}  // namespace spinnaker
