#include "net/security/cluster_secret.h"

#include <fmt/core.h>

#include <algorithm>

#include "net/security/crypto.h"
#include "net/security/private_file.h"

namespace spinnaker {

Result<ClusterSecret> ClusterSecret::Load(const std::string& path) {
  // Whoever overhears a proof can guess at the secret at leisure.
  constexpr size_t kShortestBytes = 32;
  constexpr size_t kMostKeys = 4;
  SPIN_ASSIGN(const std::string contents, ReadPrivateFile(path));
  std::vector<std::string> keys;
  for (std::string_view rest = contents; !rest.empty();) {
    if (const std::string_view line = TakeTextLine(rest); !line.empty()) {
      keys.emplace_back(line);
    }
  }
  if (keys.empty() || keys.size() > kMostKeys ||
      std::ranges::any_of(keys, [](const auto& key) { return key.size() < kShortestBytes; })) {
    return Fail(Code::kInvalid, fmt::format("{} must hold 1 to {} lines of {} characters or more; "
                                            "`openssl rand -hex 32` makes one",
                                            path, kMostKeys, kShortestBytes));
  }
  return ClusterSecret(std::move(keys));
}

std::string ClusterSecret::Prove(std::string_view claim) const {
  return HmacSha256(keys_.front(), claim);
}

bool ClusterSecret::Accepts(std::string_view claim, std::string_view proof) const {
  return std::ranges::any_of(
      keys_, [&](const std::string& key) { return SecretsMatch(HmacSha256(key, claim), proof); });
}

}  // namespace spinnaker
