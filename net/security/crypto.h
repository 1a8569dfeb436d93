#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "engine/base/result.h"

// The few things that are asked of OpenSSL beside TLS. All are thread-safe.
namespace spinnaker {

[[nodiscard]] std::string UnguessableBytes(size_t count);

[[nodiscard]] std::string HmacSha256(std::string_view key, std::string_view message);

// Takes a time that depends on the lengths alone.
[[nodiscard]] bool SecretsMatch(std::string_view a, std::string_view b);

// N = 2^`cost`, r = 8 and p = 1, which takes 2^`cost` KiB. It is slow on purpose.
Result<std::string> Scrypt(std::string_view password, std::string_view salt, unsigned cost,
                           size_t hash_bytes);

// Asks on the controlling terminal, without echo; with `twice`, again to confirm. kNotFound if
// there is no terminal.
Result<std::string> AskForSecret(const std::string& prompt, size_t max_bytes, bool twice);

// The first reason in this thread's queue of OpenSSL errors, which it empties.
[[nodiscard]] std::string TakeOpenSslError();

}  // namespace spinnaker
