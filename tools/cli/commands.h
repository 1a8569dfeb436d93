#pragma once

#include "net/client/client.h"
#include "tools/common/command.h"

namespace spinnaker {

// The flags that every command of spin-cli shares.
struct CliTarget {
  ClientOptions options{.nodes = {"127.0.0.1:7400"}};

  [[nodiscard]] Result<Client> Open() const { return Client::Open(options); }
};

void AddReadCommands(Command& program, const CliTarget& target);
void AddWriteCommands(Command& program, const CliTarget& target);
void AddImportCommand(Command& program, const CliTarget& target);

}  // namespace spinnaker
