#pragma once

#include <string>
#include <string_view>

#include "net/resp/commands.h"

// The functions behind the table of commands. Each is given as many arguments as its arity allows.
namespace spinnaker::resp {

inline constexpr std::string_view kRedisVersion = "7.0.0";  // Whose behaviour is matched.

inline constexpr std::string_view kWrongType =
    "WRONGTYPE Operation against a key holding the wrong kind of value";
inline constexpr std::string_view kNotAnInteger = "ERR value is not an integer or out of range";
inline constexpr std::string_view kSyntaxError = "ERR syntax error";

// commands.cc
[[nodiscard]] bool IsWord(std::string_view argument, std::string_view lower_case);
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

// read_commands.cc
Started RunGet(const Invocation& call);
Started RunHExists(const Invocation& call);
Started RunHGet(const Invocation& call);
Started RunHGetAll(const Invocation& call);
Started RunHKeys(const Invocation& call);
Started RunHLen(const Invocation& call);
Started RunHMGet(const Invocation& call);
Started RunHStrLen(const Invocation& call);
Started RunHVals(const Invocation& call);
Started RunSpinGet(const Invocation& call);
Started RunStrLen(const Invocation& call);
Started RunType(const Invocation& call);

// write_commands.cc
Started RunDecr(const Invocation& call);
Started RunDecrBy(const Invocation& call);
Started RunHDel(const Invocation& call);
Started RunHIncrBy(const Invocation& call);
Started RunHMSet(const Invocation& call);
Started RunHSet(const Invocation& call);
Started RunHSetNx(const Invocation& call);
Started RunIncr(const Invocation& call);
Started RunIncrBy(const Invocation& call);
Started RunSet(const Invocation& call);
Started RunSetNx(const Invocation& call);
Started RunSpinCDel(const Invocation& call);
Started RunSpinCPut(const Invocation& call);

// key_commands.cc
Started RunDel(const Invocation& call);
Started RunExists(const Invocation& call);
Started RunMGet(const Invocation& call);

// scan_commands.cc
Started RunHScan(const Invocation& call);
Started RunScan(const Invocation& call);

}  // namespace spinnaker::resp
