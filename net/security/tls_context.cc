#include "net/security/tls_context.h"

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/ssl.h>
#include <openssl/x509v3.h>

#include <ctime>
#include <utility>
#include <vector>

#include "net/security/crypto.h"
#include "net/security/private_file.h"
#include "net/security/tls_engine.h"

namespace spinnaker {
namespace {

template <typename T, auto Free>
using OpenSslHandle = std::unique_ptr<T, std::integral_constant<decltype(Free), Free>>;
using Certificate = OpenSslHandle<X509, X509_free>;

OpenSslHandle<BIO, BIO_free> ReaderOf(const std::string& text) {
  return OpenSslHandle<BIO, BIO_free>(BIO_new_mem_buf(text.data(), static_cast<int>(text.size())));
}

// Otherwise OpenSSL asks on the terminal.
int NoPassphrase(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*context*/) { return -1; }

tl::unexpected<Error> Unusable(const std::string& path) {
  return Fail(Code::kInvalid, fmt::format("cannot use {}: {}", path, TakeOpenSslError()));
}

Result<std::vector<Certificate>> ReadCertificates(const std::string& path) {
  SPIN_ASSIGN(const std::string text, ReadPublicFile(path));
  const auto reader = ReaderOf(text);
  std::vector<Certificate> all;
  ERR_clear_error();
  while (X509* next = PEM_read_bio_X509(reader.get(), nullptr, NoPassphrase, nullptr)) {
    all.emplace_back(next);
  }
  const bool whole = ERR_GET_REASON(ERR_peek_last_error()) == PEM_R_NO_START_LINE;
  ERR_clear_error();
  if (all.empty() || !whole) {
    return Fail(Code::kInvalid, path + " holds no PEM certificate, or a damaged one");
  }
  return all;
}

Status TrustAuthorities(SSL_CTX* context, const std::string& path) {
  SPIN_ASSIGN(const std::vector<Certificate> all, ReadCertificates(path));
  for (const Certificate& authority : all) {
    if (X509_STORE_add_cert(SSL_CTX_get_cert_store(context), authority.get()) != 1) {
      return Unusable(path);
    }
  }
  // Otherwise only a self-signed root can end a chain, and all that the root signed is trusted.
  X509_STORE_set_flags(SSL_CTX_get_cert_store(context), X509_V_FLAG_PARTIAL_CHAIN);
  return {};
}

Status UseCertificate(SSL_CTX* context, const std::string& path) {
  SPIN_ASSIGN(const std::vector<Certificate> chain, ReadCertificates(path));
  const X509* own = chain.front().get();
  if (X509_cmp_current_time(X509_get0_notAfter(own)) < 0 ||
      X509_cmp_current_time(X509_get0_notBefore(own)) > 0) {
    return Fail(Code::kInvalid,
                path + " has expired, or is not valid yet; renew it, or set this machine's clock");
  }
  for (const Certificate& link : chain) {
    if ((link == chain.front() ? SSL_CTX_use_certificate(context, link.get())
                               : SSL_CTX_add1_chain_cert(context, link.get())) != 1) {
      return Unusable(path);
    }
  }
  return {};
}

Status UseKey(SSL_CTX* context, const TlsFiles& files) {
  SPIN_ASSIGN(const std::string text, ReadPrivateFile(files.key));
  const OpenSslHandle<EVP_PKEY, EVP_PKEY_free> key(
      PEM_read_bio_PrivateKey(ReaderOf(text).get(), nullptr, NoPassphrase, nullptr));
  const bool fits =
      key && X509_check_private_key(SSL_CTX_get0_certificate(context), key.get()) == 1;
  ERR_clear_error();
  if (!fits) {
    return Fail(Code::kInvalid,
                key ? fmt::format("{} is not the key of {}", files.key, files.certificate)
                    : files.key + " holds no PEM private key, or one with a passphrase");
  }
  return SSL_CTX_use_PrivateKey(context, key.get()) == 1 ? Status() : Unusable(files.key);
}

// What the other nodes will do with this one's certificate, found out before they have to.
Status CheckOwnCertificate(SSL_CTX* context, const TlsFiles& files, int purpose) {
  STACK_OF(X509)* chain = nullptr;
  SSL_CTX_get0_chain_certs(context, static_cast<void*>(&chain));
  const OpenSslHandle<X509_STORE_CTX, X509_STORE_CTX_free> check(X509_STORE_CTX_new());
  if (X509_STORE_CTX_init(check.get(), SSL_CTX_get_cert_store(context),
                          SSL_CTX_get0_certificate(context), chain) != 1 ||
      X509_STORE_CTX_set_purpose(check.get(), purpose) != 1) {
    return Unusable(files.certificate);
  }
  if (X509_verify_cert(check.get()) != 1) {
    ERR_clear_error();
    return Fail(Code::kInvalid,
                fmt::format("peers would refuse {}: {}; it must be signed by {}, for both "
                            "serverAuth and clientAuth",
                            files.certificate,
                            X509_verify_cert_error_string(X509_STORE_CTX_get_error(check.get())),
                            files.authority));
  }
  return {};
}

int VerifyUnlessOwn(X509_STORE_CTX* check, void* own) {
  return X509_cmp(X509_STORE_CTX_get0_cert(check), static_cast<X509*>(own)) == 0
             ? 1
             : X509_verify_cert(check);
}

}  // namespace

Result<TlsContext> TlsContext::Create() {
  TlsContext made;
  made.context_.reset(SSL_CTX_new(TLS_method()), SSL_CTX_free);
  SSL_CTX* context = made.get();
  if (context == nullptr || SSL_CTX_set_min_proto_version(context, TLS1_2_VERSION) != 1 ||
      SSL_CTX_set_cipher_list(context, "ECDHE+AESGCM:ECDHE+CHACHA20") != 1) {
    return Unusable("TLS");
  }
  // No resumption: a session would outlive the certificates that it was made under.
  SSL_CTX_set_options(context, SSL_OP_NO_RENEGOTIATION | SSL_OP_NO_TICKET);
  SSL_CTX_set_session_cache_mode(context, SSL_SESS_CACHE_OFF);
  SSL_CTX_set_num_tickets(context, 0);
  SSL_CTX_set_mode(context, SSL_MODE_RELEASE_BUFFERS);
  return made;
}

Result<TlsContext> TlsContext::ForClient(const std::string& authority_file) {
  SPIN_ASSIGN(TlsContext made, Create());
  if (!authority_file.empty()) {
    SPIN_TRY(TrustAuthorities(made.get(), authority_file));
  } else if (SSL_CTX_set_default_verify_paths(made.get()) != 1) {
    return Unusable("the system's certificates");
  }
  return made;
}

Result<TlsContext> TlsContext::ForNode(const TlsFiles& files) {
  SPIN_ASSIGN(TlsContext made, Create());
  SPIN_TRY(UseCertificate(made.get(), files.certificate));
  SPIN_TRY(UseKey(made.get(), files));
  if (!files.authority.empty()) {
    SPIN_TRY(TrustAuthorities(made.get(), files.authority));
  }
  return made;
}

Result<TlsContext> TlsContext::ForClientPort(const TlsFiles& files) {
  SPIN_ASSIGN(TlsContext made, ForNode(files));
  SSL_CTX_set_cert_verify_callback(made.get(), VerifyUnlessOwn,
                                   SSL_CTX_get0_certificate(made.get()));
  return made;
}

Result<TlsContext> TlsContext::ForPeers(const TlsFiles& files) {
  SPIN_ASSIGN(TlsContext made, ForNode(files));
  SPIN_TRY(CheckOwnCertificate(made.get(), files, X509_PURPOSE_SSL_SERVER));
  SPIN_TRY(CheckOwnCertificate(made.get(), files, X509_PURPOSE_SSL_CLIENT));
  SSL_CTX_set_min_proto_version(made.get(), TLS1_3_VERSION);
  SSL_CTX_set_verify(made.get(), SSL_VERIFY_PEER | SSL_VERIFY_FAIL_IF_NO_PEER_CERT, nullptr);
  return made;
}

bool TlsContext::Names(const std::string& host) const {
  X509* own = SSL_CTX_get0_certificate(get());
  return X509_check_ip_asc(own, host.c_str(), 0) == 1 ||
         X509_check_host(own, host.data(), host.size(), TlsEngine::kHostCheckFlags, nullptr) == 1;
}

std::string TlsContext::expiry() const {
  std::tm date{};
  ASN1_TIME_to_tm(X509_get0_notAfter(SSL_CTX_get0_certificate(get())), &date);
  return fmt::format("{}-{:02}-{:02}", date.tm_year + 1900, date.tm_mon + 1, date.tm_mday);
}

}  // namespace spinnaker
