#include "tools/server/commands.h"

int main(int argc, char** argv) {
  spinnaker::Command program("spinnaker", "A replicated, range-partitioned row store");
  spinnaker::AddServeCommand(program);
  spinnaker::AddLocalCommand(program);
  return program.Main(argc, argv);
}
