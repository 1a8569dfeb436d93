#include <chrono>

#include "tools/cli/commands.h"

int main(int argc, char** argv) {
  spinnaker::Command program("spin-cli", "Reads and writes the rows of a Spinnaker cluster");
  auto& target = program.Keep<spinnaker::CliTarget>();
  program.List("--nodes", target.options.nodes, "One or more of the cluster's nodes")
      .Placeholder("HOST:PORT[,...]")
      .Environment("SPIN_NODES");
  program.Text("--table", target.options.table, "The table").Placeholder("NAME");
  program.Time("--timeout", target.options.timeout,
               "How long one request may take, with its retries", std::chrono::milliseconds(1));
  target.security.Declare(program);
  spinnaker::AddReadCommands(program, target);
  spinnaker::AddWriteCommands(program, target);
  spinnaker::AddImportCommand(program, target);
  return program.Main(argc, argv);
}
