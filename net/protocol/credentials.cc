#include "net/protocol/credentials.h"

#include <array>

#include "engine/base/coding.h"

namespace spinnaker {

std::string_view UserRoleName(UserRole role) {
  constexpr std::array<std::string_view, 4> kNames{"none", "read", "write", "admin"};
  return kNames.at(static_cast<size_t>(role));
}

// Whatever is not named here needs the highest role, so nothing new is open by oversight.
UserRole RoleNeededFor(const Request& request) {
  if (std::holds_alternative<WriteRequest>(request)) {
    return UserRole::kWrite;
  }
  const auto* admin = std::get_if<AdminRequest>(&request);
  const bool reads = std::holds_alternative<GetRequest>(request) ||
                     std::holds_alternative<ScanRequest>(request) ||
                     std::holds_alternative<RoutesRequest>(request) ||
                     (admin != nullptr && admin->command == "status");
  return reads ? UserRole::kRead : UserRole::kAdmin;
}

std::string Credentials::Encode() const {
  std::string bytes;
  if (kind != Kind::kNone) {
    Encoder(bytes).Varint(kind).Bytes(user).Bytes(secret);
  }
  return bytes;
}

Result<Credentials> Credentials::Decode(std::string_view bytes) {
  if (bytes.empty()) {
    return Credentials();
  }
  Decoder in(bytes);
  Credentials credentials{in.Choice(Kind::kNode), std::string(in.Bytes()), std::string(in.Bytes())};
  if (!in.ok()) {
    return Fail(Code::kInvalid,
                "the credentials are malformed, or of a kind that this node does not know");
  }
  return credentials;
}

}  // namespace spinnaker
