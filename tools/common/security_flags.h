#pragma once

#include <string>

#include "net/client/client.h"
#include "tools/common/command.h"

// How the programs are given credentials. No flag's value is a secret, since any user of the
// machine can list those.
namespace spinnaker {

// For a flag that names a file. An empty value, as from a script's variable that is not set, must
// not switch security off.
Argument& RefuseEmpty(Argument& flag);

// For a command that talks to nodes.
struct SecurityFlags {
  void Declare(Command& command);
  // It may ask for the password, unless `given` has one.
  [[nodiscard]] Result<ClientSecurity> Resolve() const;

  ClientSecurity given;
  std::string password_file;
};

// From `file`, unless that is empty; else from the terminal. SPIN_PASSWORD is the operator's own,
// and is not used.
Result<std::string> ObtainNewPassword(const std::string& user, const std::string& file);

Argument& DeclareZooKeeperAuth(Command& command, std::string& file);
// "USER:PASSWORD", or nothing if `file` is empty.
Result<std::string> ReadZooKeeperAuth(const std::string& file);

}  // namespace spinnaker
