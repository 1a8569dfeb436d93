#include "tools/bench/commands.h"

int main(int argc, char** argv) {
  spinnaker::Command program("spin-bench", "Measures a Spinnaker cluster");
  spinnaker::AddRunCommand(program);
  spinnaker::AddCleanCommand(program);
  spinnaker::AddFailoverCommand(program);
  return program.Main(argc, argv);
}
