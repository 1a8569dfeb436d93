#include "tools/admin/commands.h"

int main(int argc, char** argv) {
  spinnaker::Command program("spin-admin", "Operates a Spinnaker cluster and inspects its files");
  // A running cluster:
  spinnaker::AddClusterCommands(program);
  spinnaker::AddNodeCommands(program);
  spinnaker::AddRangeCommands(program);
  spinnaker::AddBackupCommands(program);

  // A log device:
  spinnaker::AddLogCommands(program);

  // SSTables:
  spinnaker::AddSstableCommands(program);

  // The network:
  spinnaker::AddTransportCommands(program);

  // The users file:
  spinnaker::AddUserCommands(program);

  return program.Main(argc, argv);
}
