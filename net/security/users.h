#pragma once

#include <map>
#include <string>
#include <string_view>

#include "engine/base/result.h"
#include "net/protocol/credentials.h"

namespace spinnaker {

// A password as it is stored.
struct PasswordHash {
  static constexpr unsigned kUsualCost = 15;  // 32 MiB.

  // Both are slow on purpose: keep them off a loop.
  static Result<PasswordHash> Of(std::string_view password);
  [[nodiscard]] Result<bool> Matches(std::string_view password) const;

  // It matches no password, and takes as long to say so as any other.
  [[nodiscard]] static PasswordHash Decoy();

  unsigned cost = kUsualCost;
  std::string salt;
  std::string hash;
};

struct User {
  UserRole role = UserRole::kNone;
  PasswordHash password;
};

// The users file (docs/formats/users.md).
struct Users {
  static Result<Users> Load(const std::string& path);
  static Result<Users> Parse(std::string_view text, std::string_view path);
  [[nodiscard]] std::string Format() const;

  [[nodiscard]] const User* Find(std::string_view name) const;

  std::map<std::string, User, std::less<>> by_name;
};

Status CheckUserName(std::string_view name);
Status CheckPassword(std::string_view password);

}  // namespace spinnaker
