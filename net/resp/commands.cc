#include "net/resp/commands.h"

#include <fmt/core.h>

#include <array>
#include <vector>

#include "net/protocol/request_limits.h"
#include "net/resp/format1.h"
#include "net/resp/handlers.h"
#include "net/resp/row_operations.h"

namespace spinnaker::resp {
namespace {

constexpr auto kConnectionCommands = std::to_array<CommandSpec>({
    {"auth", -2, RunAuth},
    {"client", -2, RunClient},
    {"command", -1, RunCommand},
    {"config", -2, RunConfig},
    {"discard", 1, RunDiscard},
    {"echo", 2, RunEcho},
    {"exec", 1, RunExec},
    {"hello", -1, RunHello},
    {"info", -1, RunInfo},
    {"multi", 1, RunMulti},
    {"ping", -1, RunPing},
    {"quit", -1, RunQuit},
    {"readonly", 1, RunReadOnly},
    {"readwrite", 1, RunReadWrite},
    {"reset", 1, RunReset},
    {"select", 2, RunSelect},
    {"spin.table", 2, RunSpinTable},
});

constexpr size_t kExcerptBytes = 128;

const command::NameIndex<CommandSpec>& CommandIndex() {
  static const command::NameIndex<CommandSpec> index([] {
    std::vector<CommandSpec> all(kConnectionCommands.begin(), kConnectionCommands.end());
    for (const command::Spec& spec : command::AllCommands()) {
      const int keys = (spec.flags & command::kNoKey) != 0 ? 0 : 1;
      all.push_back({spec.name, spec.arity, nullptr, &spec,
                     spec.access == command::Access::kRead ? Access::kRead : Access::kWrite,
                     spec.for_each_key() ? -1 : keys});
    }
    return all;
  }());
  return index;
}

Started RejectUnknown(const Invocation& call) {
  const std::string_view name = call.arguments[0];
  // A web page can make a browser send a request here, with commands for its body.
  if (IsWord(name, "post") || IsWord(name, "host:")) {
    call.settings.quitting = true;
    return Reject(call, "ERR this port does not speak HTTP");
  }
  std::string quoted;
  for (size_t i = 1; i < call.arguments.size() && quoted.size() < kExcerptBytes; ++i) {
    quoted += fmt::format("'{}' ", call.arguments[i].substr(0, kExcerptBytes - quoted.size()));
  }
  return Reject(call, fmt::format("ERR unknown command '{}', with args beginning with: {}",
                                  Excerpt(name), quoted));
}

bool EndsMulti(const CommandSpec& command) {
  return command.run == RunExec || command.run == RunDiscard || command.run == RunReset ||
         command.run == RunQuit;
}

UserRole RoleNeededBy(const CommandSpec& command) {
  if (command.access != Access::kNone) {
    return command.access == Access::kWrite ? UserRole::kWrite : UserRole::kRead;
  }
  const bool open = command.run == RunAuth || command.run == RunHello || command.run == RunQuit ||
                    command.run == RunReset;
  return open ? UserRole::kNone : UserRole::kRead;
}

Started RejectForRole(const CommandSpec& command, const Invocation& call) {
  if (call.settings.grant.role == UserRole::kNone) {
    return Reject(call, "NOAUTH Authentication required.");
  }
  return Reject(call, fmt::format("NOPERM this user has no permissions to run the '{}' command",
                                  command.name));
}

Started RejectForFormat(const CommandSpec& command, const Invocation& call) {
  const std::string cause = fmt::format("the command '{}' needs format version 2", command.name);
  return Reject(call, call.backend.format.active == FormatVersion::k1
                          ? fmt::format("ERR {}, and this cluster still uses version 1; run "
                                        "`spin-admin cluster upgrade`",
                                        cause)
                          : fmt::format("UNAVAILABLE {}, which some node has yet to confirm; "
                                        "`spin-admin cluster upgrade` names it",
                                        cause));
}

}  // namespace

std::span<const CommandSpec> AllCommands() { return CommandIndex().entries(); }

const CommandSpec* FindCommand(std::string_view name) { return CommandIndex().Find(name); }

Started Execute(const CommandSpec* command, const Invocation& call) {
  if (command == nullptr) {
    return RejectUnknown(call);
  }
  if (call.backend.needs_login && call.settings.grant.role < RoleNeededBy(*command)) {
    return RejectForRole(*command, call);
  }
  const auto count = static_cast<int>(call.arguments.size());
  // Whatever it looks like, a MULTI must hold back the commands behind it.
  if (command->run != RunMulti && !command::FitsArity(command->arity, call.arguments.size())) {
    return RejectArity(call, command->name);
  }
  if (call.settings.in_refused_multi && !EndsMulti(*command)) {
    return Reject(call, "ERR not run, as it follows a MULTI, which is not supported; send DISCARD");
  }
  for (const std::string_view key : call.arguments.subspan(
           1, static_cast<size_t>(command->last_key < 0 ? count - 1 : command->last_key))) {
    if (key.size() > kMaxKeyBytes) {
      return Reject(call, "ERR " + PastLimit("the key", key.size(), kMaxKeyBytes).message);
    }
  }
  if (command->meaning == nullptr) {
    return command->run(call);
  }
  if (call.backend.format.usable == FormatVersion::k1 && !format1::Supports(*command->meaning)) {
    return RejectForFormat(*command, call);
  }
  return StartOperation(*command->meaning, call);
}

std::string_view Excerpt(std::string_view argument) { return argument.substr(0, kExcerptBytes); }

Started Reject(const Invocation& call, std::string_view error) {
  call.out().Error(error);
  return nullptr;
}

Started RejectArity(const Invocation& call, std::string_view name) {
  return Reject(call, command::WrongArity(name));
}

Started RejectSubcommand(const Invocation& call, std::string_view supported) {
  return Reject(call, fmt::format("ERR unknown subcommand '{}'. Spinnaker has only {}.",
                                  Excerpt(call.arguments[1]), supported));
}

Started Acknowledge(const Invocation& call) {
  call.out().Ok();
  return nullptr;
}

}  // namespace spinnaker::resp
