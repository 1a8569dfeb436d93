#pragma once

#include <string>
#include <string_view>

#include "engine/base/result.h"
#include "net/security/tls_context.h"

struct ssl_st;

namespace spinnaker {

// One end of a TLS connection, with no I/O: it reads the bytes that it is given, and appends those
// that it would send to `out`. For one thread at a time. After an error, `out` may end in an alert.
// An error is kInvalid if one end does not accept the other, so that trying again is of no use.
class TlsEngine {
 public:
  static const unsigned kHostCheckFlags;

  // `host` is the one that was dialled; empty at the end that accepted.
  TlsEngine(const TlsContext& context, const std::string& host, std::string peer);
  TlsEngine(const TlsEngine&) = delete;
  TlsEngine& operator=(const TlsEngine&) = delete;
  ~TlsEngine();

  // True once it is complete; then `in` is left with what follows. It may take milliseconds.
  Result<bool> Handshake(std::string_view& in, std::string& out);

  // Takes all of `in`. What follows the other end's notice of closing is dropped.
  Status Decrypt(std::string_view in, std::string& plain, std::string& out);
  Status Encrypt(std::string_view plain, std::string& out);

  // The notices of closing: the other end's, and this one's.
  [[nodiscard]] bool heard_close() const;
  void SayClose(std::string& out);

 private:
  struct Wire {
    std::string_view in;
    std::string* out = nullptr;
  };
  friend struct TlsWireMethod;

  [[nodiscard]] Error Failure() const;

  ssl_st* ssl_;
  Wire wire_;
  std::string peer_;
};

}  // namespace spinnaker
