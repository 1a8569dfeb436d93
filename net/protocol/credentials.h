#pragma once

#include <cstddef>
#include <cstdint>
#include <string>
#include <string_view>

#include "engine/base/result.h"
#include "net/protocol/messages.h"

// Who a client says that it is, and what that lets it do.
namespace spinnaker {

inline constexpr size_t kMaxUserNameBytes = 64;
inline constexpr size_t kMaxPasswordBytes = 512;

// Each may do all that the one before it may.
enum class UserRole : uint8_t { kNone, kRead, kWrite, kAdmin };

[[nodiscard]] std::string_view UserRoleName(UserRole role);
[[nodiscard]] UserRole RoleNeededFor(const Request& request);

struct Credentials {
  enum class Kind : uint8_t {
    kNone = 0,
    kPassword = 1,
    kNode = 2,  // A node that passes on the commands of its Redis clients. `secret` is its token.
  };

  // As a ClientHello holds them.
  [[nodiscard]] std::string Encode() const;
  static Result<Credentials> Decode(std::string_view bytes);

  Kind kind = Kind::kNone;
  std::string user;
  std::string secret;
};

// What a connection has been let in as.
struct Grant {
  UserRole role = UserRole::kNone;
  std::string user;  // Empty for a node, and where there are no passwords.
  std::string salt;  // That of the password, so it tells when the password has changed.
};

}  // namespace spinnaker
