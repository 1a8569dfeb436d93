#include "tools/common/security_flags.h"

#include <fmt/core.h>

#include <cstdlib>
#include <utility>

#include "engine/base/text.h"
#include "net/protocol/credentials.h"
#include "net/security/crypto.h"
#include "net/security/private_file.h"

namespace spinnaker {
namespace {

Result<std::string> PromptForPassword(const std::string& user, bool twice, std::string_view ways) {
  Result<std::string> typed =
      AskForSecret(fmt::format("Password for {}: ", Printable(user)), kMaxPasswordBytes, twice);
  if (!typed && typed.error().code == Code::kNotFound) {
    return Fail(Code::kInvalid, fmt::format("user {} needs a password, and {}; give {}",
                                            Printable(user), typed.error().message, ways));
  }
  return typed;
}

Result<std::string> ObtainPassword(const std::string& user, const std::string& file) {
  if (!file.empty()) {
    return ReadSecretLine(file);
  }
  // NOLINTNEXTLINE(concurrency-mt-unsafe): nothing sets any once main() has begun.
  if (const char* password = std::getenv("SPIN_PASSWORD")) {
    return password;
  }
  return PromptForPassword(user, /*twice=*/false, "--password-file or SPIN_PASSWORD");
}

}  // namespace

Argument& RefuseEmpty(Argument& flag) {
  flag.Placeholder("FILE").set = [set = std::move(flag.set)](std::string_view path) {
    return path.empty() ? Fail(Code::kInvalid, "it is empty; name a file, or leave it out")
                        : set(path);
  };
  return flag;
}

void SecurityFlags::Declare(Command& command) {
  command
      .Text("--user", given.user, "Log in; the password is in a file, SPIN_PASSWORD, or asked for")
      .Placeholder("NAME")
      .Environment("SPIN_USER");
  command.Text("--password-file", password_file, "Holds the user's password")
      .Placeholder("FILE")
      .Environment("SPIN_PASSWORD_FILE");
  RefuseEmpty(command.Text("--tls-ca", given.tls_ca_file, "Use TLS, and trust these authorities"))
      .Environment("SPIN_TLS_CA");
  command.Switch("--tls", given.tls, "Use TLS; without --tls-ca, trust the system's authorities");
}

Result<ClientSecurity> SecurityFlags::Resolve() const {
  ClientSecurity security = given;
  if (security.user.empty() && !password_file.empty()) {
    return Fail(Code::kInvalid, "--password-file needs --user");
  }
  if (!security.user.empty() && security.password.empty()) {
    SPIN_ASSIGN(security.password, ObtainPassword(security.user, password_file));
  }
  return security;
}

Result<std::string> ObtainNewPassword(const std::string& user, const std::string& file) {
  return file.empty() ? PromptForPassword(user, /*twice=*/true, "--password-file")
                      : ReadSecretLine(file);
}

Argument& DeclareZooKeeperAuth(Command& command, std::string& file) {
  return RefuseEmpty(command.Text("--zookeeper-auth-file", file,
                                  "Holds USER:PASSWORD, to whom the cluster's znodes belong"));
}

Result<std::string> ReadZooKeeperAuth(const std::string& file) {
  if (file.empty()) {
    return std::string();
  }
  SPIN_ASSIGN(std::string line, ReadSecretLine(file));
  const size_t colon = line.find(':');
  if (colon == 0 || colon == std::string::npos || colon + 1 == line.size()) {
    return Fail(Code::kInvalid, file + " must hold USER:PASSWORD");
  }
  return line;
}

}  // namespace spinnaker
