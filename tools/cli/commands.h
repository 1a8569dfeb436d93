#pragma once

#include "net/client/client.h"
#include "tools/common/command.h"
#include "tools/common/security_flags.h"

namespace spinnaker {

// The flags that every command of spin-cli shares.
struct CliTarget {
  ClientOptions options{.nodes = {"127.0.0.1:7400"}};
  SecurityFlags security;

  [[nodiscard]] Result<Client> Open() const {
    ClientOptions complete = options;
    SPIN_ASSIGN(complete.security, security.Resolve());
    return Client::Open(std::move(complete));
  }
};

void AddReadCommands(Command& program, const CliTarget& target);
void AddWriteCommands(Command& program, const CliTarget& target);
void AddImportCommand(Command& program, const CliTarget& target);

}  // namespace spinnaker
