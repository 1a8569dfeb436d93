#include "net/security/tls_engine.h"

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <array>
#include <utility>

#include "engine/base/check.h"
#include "net/security/crypto.h"

namespace spinnaker {

// A BIO over a Wire. OpenSSL's own memory BIOs would copy once more, and keep their largest size.
struct TlsWireMethod {
  static int Read(BIO* bio, char* to, size_t most, size_t* taken) {
    std::string_view& in = static_cast<TlsEngine::Wire*>(BIO_get_data(bio))->in;
    BIO_clear_retry_flags(bio);
    if (in.empty()) {
      BIO_set_retry_read(bio);
      return 0;
    }
    *taken = in.copy(to, most);
    in.remove_prefix(*taken);
    return 1;
  }

  static int Write(BIO* bio, const char* from, size_t size, size_t* taken) {
    static_cast<TlsEngine::Wire*>(BIO_get_data(bio))->out->append(from, size);
    *taken = size;
    return 1;
  }

  static long Control(BIO* /*bio*/, int command, long /*number*/, void* /*pointer*/) {
    return command == BIO_CTRL_FLUSH ? 1 : 0;
  }

  static const BIO_METHOD* Get() {
    static const BIO_METHOD* const method = [] {
      BIO_METHOD* made = BIO_meth_new(BIO_get_new_index() | BIO_TYPE_SOURCE_SINK, "spinnaker");
      SPIN_CHECK(made != nullptr);
      BIO_meth_set_read_ex(made, Read);
      BIO_meth_set_write_ex(made, Write);
      BIO_meth_set_ctrl(made, Control);
      return made;
    }();
    return method;
  }
};

const unsigned TlsEngine::kHostCheckFlags =
    X509_CHECK_FLAG_NO_PARTIAL_WILDCARDS | X509_CHECK_FLAG_NEVER_CHECK_SUBJECT;

TlsEngine::TlsEngine(const TlsContext& context, const std::string& host, std::string peer)
    : ssl_(SSL_new(context.get())), peer_(std::move(peer)) {
  BIO* bio = BIO_new(TlsWireMethod::Get());
  SPIN_CHECK(ssl_ != nullptr && bio != nullptr);
  BIO_set_data(bio, &wire_);
  SSL_set_bio(ssl_, bio, bio);
  if (host.empty()) {
    SSL_set_accept_state(ssl_);
    return;
  }
  SSL_set_connect_state(ssl_);
  SSL_set_verify(ssl_, SSL_VERIFY_PEER, nullptr);
  X509_VERIFY_PARAM* check = SSL_get0_param(ssl_);
  if (X509_VERIFY_PARAM_set1_ip_asc(check, host.c_str()) != 1) {
    X509_VERIFY_PARAM_set_hostflags(check, kHostCheckFlags);
    SPIN_CHECK(X509_VERIFY_PARAM_set1_host(check, host.c_str(), 0) == 1);
    SSL_set_tlsext_host_name(ssl_, host.c_str());
  }
}

TlsEngine::~TlsEngine() { SSL_free(ssl_); }

Result<bool> TlsEngine::Handshake(std::string_view& in, std::string& out) {
  wire_ = {in, &out};
  ERR_clear_error();
  const int result = SSL_do_handshake(ssl_);
  in = wire_.in;
  if (result != 1 && SSL_get_error(ssl_, result) != SSL_ERROR_WANT_READ) {
    return Fail(Failure());
  }
  return result == 1;
}

Status TlsEngine::Decrypt(std::string_view in, std::string& plain, std::string& out) {
  wire_ = {in, &out};
  ERR_clear_error();
  const size_t said = out.size();
  std::array<char, SSL3_RT_MAX_PLAIN_LENGTH> record;
  while (!wire_.in.empty()) {
    size_t size = 0;
    if (SSL_read_ex(ssl_, record.data(), record.size(), &size) != 1) {
      const int why = SSL_get_error(ssl_, 0);
      if (why != SSL_ERROR_WANT_READ && why != SSL_ERROR_ZERO_RETURN) {
        return Fail(Failure());
      }
      break;
    }
    plain.append(record.data(), size);
  }
  // OpenSSL refuses each attempt and goes on, so the refusals could pile up unread.
  if (out.size() > said && SSL_version(ssl_) < TLS1_3_VERSION) {
    return Fail(Code::kInvalid, peer_ + " asks to renegotiate TLS, which is not supported");
  }
  return {};
}

Status TlsEngine::Encrypt(std::string_view plain, std::string& out) {
  wire_ = {{}, &out};
  size_t written = 0;
  return SSL_write_ex(ssl_, plain.data(), plain.size(), &written) == 1 ? Status() : Fail(Failure());
}

bool TlsEngine::heard_close() const {
  return (SSL_get_shutdown(ssl_) & SSL_RECEIVED_SHUTDOWN) != 0;
}

void TlsEngine::SayClose(std::string& out) {
  wire_ = {{}, &out};
  SSL_shutdown(ssl_);
  ERR_clear_error();
}

Error TlsEngine::Failure() const {
  const int reason = ERR_GET_REASON(ERR_peek_error());
  const std::string words = TakeOpenSslError();
  if (reason == SSL_R_CERTIFICATE_VERIFY_FAILED) {
    return {Code::kInvalid,
            fmt::format("the certificate of {} is refused: {}; check --tls-ca, and the names in it",
                        peer_, X509_verify_cert_error_string(SSL_get_verify_result(ssl_)))};
  }
  if (reason == SSL_R_WRONG_VERSION_NUMBER && SSL_is_init_finished(ssl_) == 0) {
    return {Code::kInvalid, peer_ + " does not speak TLS; give both ends TLS, or neither"};
  }
  return {Code::kUnavailable, fmt::format("TLS with {} failed: {}", peer_, words)};
}

}  // namespace spinnaker
