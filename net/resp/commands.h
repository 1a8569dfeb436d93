#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string_view>

#include "engine/command/commands.h"
#include "net/resp/context.h"
#include "net/resp/operation.h"

namespace spinnaker::resp {

// What a command does to rows. It decides what the command must wait for, and who may run it.
enum class Access : uint8_t { kNone, kRead, kWrite };

// Null if the command has been answered at once.
using Started = std::unique_ptr<Operation>;

// A command as a connection knows it. It has either `run`, or its meaning in engine/command.
struct CommandSpec {
  std::string_view name;  // In lower case.
  int arity;              // Of arguments, with the name. -N means N or more.
  Started (*run)(const Invocation& call) = nullptr;
  const command::Spec* meaning = nullptr;
  Access access = Access::kNone;
  int last_key = 0;  // Keys are the arguments from 1 to this one. -1 is the last.
};

[[nodiscard]] std::span<const CommandSpec> AllCommands();
[[nodiscard]] const CommandSpec* FindCommand(std::string_view name);

// Every command passes through here, which refuses what this connection may not run now. `command`
// is null for an unknown one.
Started Execute(const CommandSpec* command, const Invocation& call);

}  // namespace spinnaker::resp
