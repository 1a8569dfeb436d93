#include "net/security/crypto.h"

#include <fcntl.h>
#include <openssl/crypto.h>
#include <openssl/err.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/rand.h>
#include <openssl/sha.h>
#include <unistd.h>

#include <cstring>

#include "engine/base/bounds.h"
#include "engine/base/check.h"

namespace spinnaker {
namespace {

unsigned char* Octets(std::string& bytes) { return reinterpret_cast<unsigned char*>(bytes.data()); }

const unsigned char* Octets(std::string_view bytes) {
  return reinterpret_cast<const unsigned char*>(bytes.data());
}

}  // namespace

std::string UnguessableBytes(size_t count) {
  std::string bytes(count, '\0');
  SPIN_CHECK(RAND_bytes(Octets(bytes), static_cast<int>(count)) == 1);
  return bytes;
}

std::string HmacSha256(std::string_view key, std::string_view message) {
  std::string digest(SHA256_DIGEST_LENGTH, '\0');
  SPIN_CHECK(HMAC(EVP_sha256(), key.data(), static_cast<int>(key.size()), Octets(message),
                  message.size(), Octets(digest), nullptr) != nullptr);
  return digest;
}

bool SecretsMatch(std::string_view a, std::string_view b) {
  return a.size() == b.size() && CRYPTO_memcmp(a.data(), b.data(), a.size()) == 0;
}

Result<std::string> Scrypt(std::string_view password, std::string_view salt, unsigned cost,
                           size_t hash_bytes) {
  const uint64_t rounds = uint64_t{1} << cost;
  std::string hash(hash_bytes, '\0');
  if (EVP_PBE_scrypt(password.data(), password.size(), Octets(salt), salt.size(), rounds, 8, 1,
                     rounds * kKiB + kMiB, Octets(hash), hash.size()) != 1) {
    return Fail(Code::kUnavailable, "cannot hash a password: " + TakeOpenSslError());
  }
  return hash;
}

Result<std::string> AskForSecret(const std::string& prompt, size_t max_bytes, bool twice) {
  // Without a terminal OpenSSL would read standard input, which may hold rows to import.
  const int terminal = open("/dev/tty", O_RDWR | O_CLOEXEC);
  if (terminal < 0) {
    return Fail(Code::kNotFound, "there is no terminal to ask on");
  }
  close(terminal);
  std::string typed(max_bytes + 1, '\0');
  if (EVP_read_pw_string(typed.data(), static_cast<int>(max_bytes), prompt.c_str(),
                         twice ? 1 : 0) != 0) {
    ERR_clear_error();
    return Fail(Code::kInvalid,
                twice ? "the password was not typed twice alike" : "no password was typed");
  }
  typed.resize(std::strlen(typed.c_str()));
  return typed;
}

std::string TakeOpenSslError() {
  const char* reason = ERR_reason_error_string(ERR_peek_error());
  ERR_clear_error();
  return reason == nullptr ? "OpenSSL gives no reason" : reason;
}

}  // namespace spinnaker
