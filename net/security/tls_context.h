#pragma once

#include <memory>
#include <string>

#include "engine/base/result.h"

struct ssl_ctx_st;

namespace spinnaker {

// Paths of PEM files.
struct TlsFiles {
  std::string certificate;  // With any intermediate certificates after it.
  std::string key;
  std::string authority;  // One or more.
};

// Certificates, and whom to trust. Whoever dials checks that the other's certificate names the host
// that was dialled. Loading blocks; what is loaded never changes, and any thread may use it.
class TlsContext {
 public:
  // It only dials. Without `authority_file` it trusts what the system does.
  static Result<TlsContext> ForClient(const std::string& authority_file);

  // It asks clients for no certificate. When it dials it also trusts its own, as the node's other
  // shards have that, so a standalone node needs no authority.
  static Result<TlsContext> ForClientPort(const TlsFiles& files);

  // Both ends show a certificate of the authority's.
  static Result<TlsContext> ForPeers(const TlsFiles& files);

  // Whether its own certificate names `host`.
  [[nodiscard]] bool Names(const std::string& host) const;
  [[nodiscard]] std::string expiry() const;  // Of its own certificate, as "2030-01-31".

  [[nodiscard]] ssl_ctx_st* get() const { return context_.get(); }

 private:
  static Result<TlsContext> Create();
  static Result<TlsContext> ForNode(const TlsFiles& files);

  std::shared_ptr<ssl_ctx_st> context_;
};

}  // namespace spinnaker
