#include "net/resp/commands.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <utility>

#include "net/protocol/request_limits.h"
#include "net/resp/handlers.h"

namespace spinnaker::resp {
namespace {

constexpr auto kCommandTable = std::to_array<CommandSpec>({
    {"auth", -2, Access::kNone, 0, RunAuth},
    {"client", -2, Access::kNone, 0, RunClient},
    {"command", -1, Access::kNone, 0, RunCommand},
    {"config", -2, Access::kNone, 0, RunConfig},
    {"decr", 2, Access::kWrite, 1, RunDecr},
    {"decrby", 3, Access::kWrite, 1, RunDecrBy},
    {"del", -2, Access::kWrite, -1, RunDel},
    {"discard", 1, Access::kNone, 0, RunDiscard},
    {"echo", 2, Access::kNone, 0, RunEcho},
    {"exec", 1, Access::kNone, 0, RunExec},
    {"exists", -2, Access::kRead, -1, RunExists},
    {"get", 2, Access::kRead, 1, RunGet},
    {"hdel", -3, Access::kWrite, 1, RunHDel},
    {"hello", -1, Access::kNone, 0, RunHello},
    {"hexists", 3, Access::kRead, 1, RunHExists},
    {"hget", 3, Access::kRead, 1, RunHGet},
    {"hgetall", 2, Access::kRead, 1, RunHGetAll},
    {"hincrby", 4, Access::kWrite, 1, RunHIncrBy},
    {"hkeys", 2, Access::kRead, 1, RunHKeys},
    {"hlen", 2, Access::kRead, 1, RunHLen},
    {"hmget", -3, Access::kRead, 1, RunHMGet},
    {"hmset", -4, Access::kWrite, 1, RunHMSet},
    {"hscan", -3, Access::kRead, 1, RunHScan},
    {"hset", -4, Access::kWrite, 1, RunHSet},
    {"hsetnx", 4, Access::kWrite, 1, RunHSetNx},
    {"hstrlen", 3, Access::kRead, 1, RunHStrLen},
    {"hvals", 2, Access::kRead, 1, RunHVals},
    {"incr", 2, Access::kWrite, 1, RunIncr},
    {"incrby", 3, Access::kWrite, 1, RunIncrBy},
    {"info", -1, Access::kNone, 0, RunInfo},
    {"mget", -2, Access::kRead, -1, RunMGet},
    {"multi", 1, Access::kNone, 0, RunMulti},
    {"ping", -1, Access::kNone, 0, RunPing},
    {"quit", -1, Access::kNone, 0, RunQuit},
    {"readonly", 1, Access::kNone, 0, RunReadOnly},
    {"readwrite", 1, Access::kNone, 0, RunReadWrite},
    {"reset", 1, Access::kNone, 0, RunReset},
    {"scan", -2, Access::kRead, 0, RunScan},
    {"select", 2, Access::kNone, 0, RunSelect},
    {"set", -3, Access::kWrite, 1, RunSet},
    {"setnx", 3, Access::kWrite, 1, RunSetNx},
    {"spin.cdel", -4, Access::kWrite, 1, RunSpinCDel},
    {"spin.cput", -5, Access::kWrite, 1, RunSpinCPut},
    {"spin.get", 3, Access::kRead, 1, RunSpinGet},
    {"spin.table", 2, Access::kNone, 0, RunSpinTable},
    {"strlen", 2, Access::kRead, 1, RunStrLen},
    {"type", 2, Access::kRead, 1, RunType},
    {"unlink", -2, Access::kWrite, -1, RunDel},
});

constexpr size_t kExcerptBytes = 128;

constexpr char ToLower(char letter) {
  return letter >= 'A' && letter <= 'Z' ? static_cast<char>(letter - 'A' + 'a') : letter;
}

// The first eight letters as one number that sorts as they do, which tells all commands apart.
constexpr uint64_t SortKeyOf(std::string_view name) {
  uint64_t key = 0;
  for (size_t i = 0; i < sizeof key; ++i) {
    key = key << 8 | (i < name.size() ? static_cast<uint8_t>(ToLower(name[i])) : 0U);
  }
  return key;
}

constexpr auto kSortKeys = [] {
  std::array<uint64_t, kCommandTable.size()> keys{};
  std::ranges::transform(kCommandTable, keys.begin(), SortKeyOf, &CommandSpec::name);
  return keys;
}();
static_assert(std::ranges::adjacent_find(kSortKeys, std::greater_equal()) == kSortKeys.end());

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

}  // namespace

std::span<const CommandSpec> AllCommands() { return kCommandTable; }

const CommandSpec* FindCommand(std::string_view name) {
  const auto index =
      static_cast<size_t>(std::ranges::lower_bound(kSortKeys, SortKeyOf(name)) - kSortKeys.begin());
  return index < kCommandTable.size() && IsWord(name, kCommandTable[index].name)
             ? &kCommandTable[index]
             : nullptr;
}

Started Execute(const CommandSpec* command, const Invocation& call) {
  if (command == nullptr) {
    return RejectUnknown(call);
  }
  if (call.backend.needs_login && call.settings.grant.role < RoleNeededBy(*command)) {
    return RejectForRole(*command, call);
  }
  const auto count = static_cast<int>(call.arguments.size());
  // Whatever it looks like, a MULTI must hold back the commands behind it.
  if (command->run != RunMulti &&
      (command->arity > 0 ? count != command->arity : count < -command->arity)) {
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
  return command->run(call);
}

bool IsWord(std::string_view argument, std::string_view lower_case) {
  return std::ranges::equal(argument, lower_case, {}, ToLower);
}

std::string_view Excerpt(std::string_view argument) { return argument.substr(0, kExcerptBytes); }

Started Reject(const Invocation& call, std::string_view error) {
  call.out().Error(error);
  return nullptr;
}

Started RejectArity(const Invocation& call, std::string_view name) {
  return Reject(call, fmt::format("ERR wrong number of arguments for '{}' command", name));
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
