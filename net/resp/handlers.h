#pragma once

#include <string_view>

#include "engine/command/name_index.h"
#include "engine/command/types.h"
#include "net/resp/commands.h"

// The commands that touch no rows. Each is given as many arguments as its arity allows.
namespace spinnaker::resp {

inline constexpr std::string_view kRedisVersion = "7.0.0";  // Whose behaviour is matched.

using command::IsWord;

// commands.cc
[[nodiscard]] std::string_view Excerpt(std::string_view argument);  // To quote in an error.
Started Reject(const Invocation& call, std::string_view error);
Started RejectArity(const Invocation& call, std::string_view name);
Started RejectSubcommand(const Invocation& call, std::string_view supported);
Started Acknowledge(const Invocation& call);

// connection_commands.cc
Started RunAuth(const Invocation& call);
Started RunClient(const Invocation& call);
Started RunDiscard(const Invocation& call);
Started RunEcho(const Invocation& call);
Started RunExec(const Invocation& call);
Started RunHello(const Invocation& call);
Started RunMulti(const Invocation& call);
Started RunPing(const Invocation& call);
Started RunQuit(const Invocation& call);
Started RunReadOnly(const Invocation& call);
Started RunReadWrite(const Invocation& call);
Started RunReset(const Invocation& call);
Started RunSelect(const Invocation& call);
Started RunSpinTable(const Invocation& call);

// server_commands.cc
Started RunCommand(const Invocation& call);
Started RunConfig(const Invocation& call);
Started RunInfo(const Invocation& call);

}  // namespace spinnaker::resp
