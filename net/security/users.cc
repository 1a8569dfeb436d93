#include "net/security/users.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <optional>
#include <utility>

#include "engine/base/checksum.h"
#include "net/security/crypto.h"
#include "net/security/private_file.h"

namespace spinnaker {
namespace {

constexpr std::string_view kUsersMagic = "spinnaker-users ";
constexpr unsigned kUsersVersion = 1;
constexpr size_t kSaltBytes = 16;
constexpr size_t kPasswordHashBytes = 32;
constexpr unsigned kLeastHashCost = 10;
constexpr unsigned kMostHashCost = 18;

std::string InHex(std::string_view bytes) {
  std::string text;
  for (const char byte : bytes) {
    text += fmt::format("{:02x}", static_cast<uint8_t>(byte));
  }
  return text;
}

std::optional<unsigned> WholeNumberIn(std::string_view text, int base = 10) {
  unsigned number = 0;
  const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), number, base);
  return error == std::errc() && end == text.data() + text.size() ? std::optional(number)
                                                                  : std::nullopt;
}

// Empty unless all of `text` is hexadecimal.
std::string FromHex(std::string_view text) {
  std::string bytes;
  for (; text.size() >= 2; text.remove_prefix(2)) {
    const std::optional<unsigned> byte = WholeNumberIn(text.substr(0, 2), 16);
    if (!byte) {
      break;
    }
    bytes.push_back(static_cast<char>(*byte));
  }
  return text.empty() ? bytes : "";
}

std::string_view TakeWord(std::string_view& line) {
  const std::string_view word = line.substr(0, line.find(' '));
  line.remove_prefix(std::min(line.size(), word.size() + 1));
  return word;
}

// What follows the name.
std::optional<User> ParseUser(std::string_view line) {
  User user;
  const std::string_view role_name = TakeWord(line);
  for (const UserRole role : {UserRole::kRead, UserRole::kWrite, UserRole::kAdmin}) {
    user.role = UserRoleName(role) == role_name ? role : user.role;
  }
  const bool scrypt = TakeWord(line) == "scrypt";
  user.password = {WholeNumberIn(TakeWord(line)).value_or(0), FromHex(TakeWord(line)),
                   FromHex(TakeWord(line))};
  const PasswordHash& password = user.password;
  const bool sound = user.role != UserRole::kNone && scrypt && password.cost >= kLeastHashCost &&
                     password.cost <= kMostHashCost && password.salt.size() == kSaltBytes &&
                     password.hash.size() == kPasswordHashBytes && line.empty();
  return sound ? std::optional(std::move(user)) : std::nullopt;
}

std::string ChecksumLine(std::string_view before) {
  return fmt::format("checksum {:016x}\n", Checksum(before));
}

}  // namespace

Result<PasswordHash> PasswordHash::Of(std::string_view password) {
  PasswordHash stored{.salt = UnguessableBytes(kSaltBytes)};
  SPIN_ASSIGN(stored.hash, Scrypt(password, stored.salt, stored.cost, kPasswordHashBytes));
  return stored;
}

Result<bool> PasswordHash::Matches(std::string_view password) const {
  SPIN_ASSIGN(const std::string found, Scrypt(password, salt, cost, kPasswordHashBytes));
  return SecretsMatch(found, hash);
}

PasswordHash PasswordHash::Decoy() { return {.salt = std::string(kSaltBytes, '\0')}; }

Result<Users> Users::Load(const std::string& path) {
  SPIN_ASSIGN(const std::string text, ReadPrivateFile(path));
  return Parse(text, path);
}

Result<Users> Users::Parse(std::string_view text, std::string_view path) {
  const auto refuse = [path](std::string_view problem) {
    return Fail(Code::kInvalid, fmt::format("{} {}", path, problem));
  };
  std::string_view rest = text;
  const std::string_view heading = TakeTextLine(rest);
  const unsigned version = heading.starts_with(kUsersMagic)
                               ? WholeNumberIn(heading.substr(kUsersMagic.size())).value_or(0)
                               : 0;
  if (version == 0) {
    return refuse("is not a users file; `spin-admin user set` makes one");
  }
  if (version > kUsersVersion) {
    return refuse(
        fmt::format("is a users file of version {}, and this build reads only version "
                    "{}; upgrade it",
                    version, kUsersVersion));
  }
  const size_t last_bytes = ChecksumLine({}).size();
  if (rest.size() < last_bytes ||
      !text.ends_with(ChecksumLine(text.substr(0, text.size() - last_bytes)))) {
    return refuse(
        "is cut short or was edited by hand; copy it again, and change it only with `spin-admin "
        "user`");
  }
  rest.remove_suffix(last_bytes);
  Users users;
  for (size_t number = 2; !rest.empty(); ++number) {
    std::string_view line = TakeTextLine(rest);
    const std::string_view name = TakeWord(line);
    const std::optional<User> user = ParseUser(line);
    if (!user || !CheckUserName(name) || !users.by_name.emplace(name, *user).second) {
      return refuse(fmt::format("is malformed in line {}; make it anew", number));
    }
  }
  return users;
}

std::string Users::Format() const {
  std::string text = fmt::format("{}{}\n", kUsersMagic, kUsersVersion);
  for (const auto& [name, user] : by_name) {
    text += fmt::format("{} {} scrypt {} {} {}\n", name, UserRoleName(user.role),
                        user.password.cost, InHex(user.password.salt), InHex(user.password.hash));
  }
  return text + ChecksumLine(text);
}

const User* Users::Find(std::string_view name) const {
  const auto found = by_name.find(name);
  return found == by_name.end() ? nullptr : &found->second;
}

Status CheckUserName(std::string_view name) {
  if (name.empty() || name.size() > kMaxUserNameBytes ||
      std::ranges::any_of(name, [](char byte) { return byte < '!' || byte > '~'; })) {
    return Fail(Code::kInvalid,
                fmt::format("a user's name is 1 to {} printable ASCII characters, without spaces",
                            kMaxUserNameBytes));
  }
  return {};
}

// The hash pads a password with zeros, so one that ended in a zero would match one without it.
Status CheckPassword(std::string_view password) {
  if (password.empty() || password.size() > kMaxPasswordBytes ||
      password.find('\0') != std::string_view::npos) {
    return Fail(Code::kInvalid,
                fmt::format("a password is 1 to {} bytes, none of them zero", kMaxPasswordBytes));
  }
  return {};
}

}  // namespace spinnaker
