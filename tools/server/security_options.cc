#include "tools/server/security_options.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/io/socket_address.h"
#include "tools/common/security_flags.h"
#include "tools/server/serve_options.h"

namespace spinnaker {
namespace {

// What cannot be looked up cannot be listened on either, and that error says more.
bool IsExposed(const std::string& address) {
  const auto found = HostPort::Parse(address).and_then(LookUpAddress);
  return found && !std::ranges::all_of(*found, [](const SocketAddress& candidate) {
           const std::string text = candidate.ToString();
           return text.starts_with("127.") || text.starts_with("[::1]") ||
                  text.starts_with("[::ffff:127.");
         });
}

Status RefuseUnlessInsecure(const SecurityOptions& security, const std::string& danger,
                            std::string_view remedy) {
  if (!security.insecure) {
    return Fail(
        Code::kInvalid,
        fmt::format("{}; give {} (docs/security.md), or --insecure if the network is trusted",
                    danger, remedy));
  }
  Warn("--insecure: {}", danger);
  return {};
}

}  // namespace

void DeclareSecurityFlags(Command& serve, SecurityOptions& options) {
  RefuseEmpty(serve.Text("--tls-cert", options.tls.certificate,
                         "This node's certificate; with it, clients and peers must use TLS"));
  RefuseEmpty(serve.Text("--tls-key", options.tls.key, "The certificate's private key"));
  RefuseEmpty(
      serve.Text("--tls-ca", options.tls.authority, "Who signs the certificates of all the nodes"));
  RefuseEmpty(serve.Text("--users-file", options.users_file,
                         "From 'spin-admin user set'; with it, clients must log in"));
  RefuseEmpty(serve.Text("--cluster-secret-file", options.cluster_secret_file,
                         "The same on all nodes, which prove to each other that they know it"));
  DeclareZooKeeperAuth(serve, options.zookeeper_auth_file);
  serve.Switch("--rdma-unencrypted", options.rdma_unencrypted,
               "Let --transport auto use RDMA, which is not encrypted, in place of TLS");
  serve.Switch("--insecure", options.insecure, "Serve beyond loopback without authentication");
}

Status CompleteSecurityOptions(ServeOptions& options) {
  const SecurityOptions& security = options.security;
  const TlsFiles& tls = security.tls;
  if (tls.certificate.empty() != tls.key.empty() || (!tls.authority.empty() && tls.key.empty())) {
    return Fail(Code::kInvalid, "TLS needs both --tls-cert and --tls-key");
  }
  if (!options.standalone() && security.has_tls() && tls.authority.empty()) {
    return Fail(Code::kInvalid, "TLS in a cluster needs --tls-ca, to check the other nodes with");
  }
  if (!options.standalone() && !security.users_file.empty() &&
      security.cluster_secret_file.empty()) {
    return Fail(Code::kInvalid,
                "--users-file in a cluster needs --cluster-secret-file, with which nodes log in to "
                "each other");
  }
  if (security.has_tls() && options.transport == TransportKind::kAuto &&
      !security.rdma_unencrypted) {
    options.transport = TransportKind::kTcp;
    options.security.rdma_withheld = true;
  }
  SPIN_ASSIGN(options.zookeeper.credentials, ReadZooKeeperAuth(security.zookeeper_auth_file));
  return {};
}

Status CheckExposure(const ServeOptions& options) {
  const SecurityOptions& security = options.security;
  const NodeOptions& node = options.node;
  const bool clients_exposed = IsExposed(node.listen);
  if (clients_exposed && security.users_file.empty()) {
    SPIN_TRY(RefuseUnlessInsecure(
        security, fmt::format("--listen {} lets anyone who reaches it read and write", node.listen),
        "--users-file"));
  }
  const bool tcp_only = options.transport == TransportKind::kTcp;
  if (!options.standalone() && security.cluster_secret_file.empty() &&
      !(security.has_tls() && tcp_only) && IsExposed(node.peer_listen)) {
    SPIN_TRY(RefuseUnlessInsecure(
        security,
        fmt::format("--peer-listen {} lets anyone who reaches it act as a node", node.peer_listen),
        tcp_only ? "--cluster-secret-file or --tls-cert" : "--cluster-secret-file"));
  }
  if (clients_exposed && !security.users_file.empty() && !security.has_tls()) {
    Warn("passwords cross the network in the clear; give --tls-cert to encrypt them");
  }
  if (security.rdma_withheld) {
    Info("peer traffic goes over TLS: RDMA is not encrypted, and needs --rdma-unencrypted");
  } else if (security.has_tls() && !tcp_only) {
    Info("peer traffic over RDMA is not encrypted");
  }
  return {};
}

}  // namespace spinnaker
