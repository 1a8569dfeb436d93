#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <string_view>

#include "net/resp/context.h"
#include "net/resp/operation.h"

namespace spinnaker::resp {

// What a command does to rows. It decides what the command must wait for, and who may run it.
enum class Access : uint8_t { kNone, kRead, kWrite };

// Null if the command has been answered at once.
using Started = std::unique_ptr<Operation>;

struct CommandSpec {
  std::string_view name;  // In lower case.
  int arity;              // Of arguments, with the name. -N means N or more.
  Access access;
  int last_key;  // Keys are the arguments from 1 to this one. -1 is the last.
  Started (*run)(const Invocation& call);
};

[[nodiscard]] std::span<const CommandSpec> AllCommands();
[[nodiscard]] const CommandSpec* FindCommand(std::string_view name);

// Every command passes through here, which refuses what this connection may not run now. `command`
// is null for an unknown one.
Started Execute(const CommandSpec* command, const Invocation& call);

}  // namespace spinnaker::resp
