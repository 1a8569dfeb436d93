// What clients and tools ask about the server, mostly on connecting.

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <utility>
#include <vector>

#include "engine/command/glob.h"
#include "net/resp/handlers.h"

namespace spinnaker::resp {
namespace {

constexpr size_t kMostNamesAskedAbout = 1024;

using ConfigEntry = std::pair<std::string_view, std::string_view>;

// Redis's settings, as far as they have a true answer.
constexpr auto kConfigEntries = std::to_array<ConfigEntry>({
    {"appendonly", "yes"},
    {"databases", "1"},
    {"maxmemory", "0"},
    {"maxmemory-policy", "noeviction"},
    {"proto-max-bulk-len", "8388608"},
    {"save", ""},
    {"timeout", "0"},
});

void DescribeCommand(const CommandSpec* command, command::ReplyWriter out) {
  if (command == nullptr) {
    out.Null();
    return;
  }
  out.Array(10).Bulk(command->name).Integer(command->arity);
  if (command->access == Access::kNone) {
    out.Set(0);
  } else {
    out.Set(1).Simple(command->access == Access::kRead ? "readonly" : "write");
  }
  const int has_keys = command->last_key == 0 ? 0 : 1;
  out.Integer(has_keys).Integer(command->last_key).Integer(has_keys);
  out.Set(0).Set(0).Set(0).Set(0);  // Categories, tips, key specifications and subcommands.
}

Started RejectManyNames(const Invocation& call) {
  return Reject(call, fmt::format("ERR ask about at most {} names at once", kMostNamesAskedAbout));
}

}  // namespace

Started RunCommand(const Invocation& call) {
  const size_t count = call.arguments.size();
  const std::string_view verb = count > 1 ? call.arguments[1] : "info";
  command::ReplyWriter out = call.out();
  if (count > kMostNamesAskedAbout + 2) {
    return RejectManyNames(call);
  }
  if (IsWord(verb, "info") && count > 2) {
    out.Array(count - 2);
    for (const std::string_view name : call.arguments.subspan(2)) {
      DescribeCommand(FindCommand(name), out);
    }
  } else if (IsWord(verb, "info")) {
    out.Array(AllCommands().size());
    for (const CommandSpec& command : AllCommands()) {
      DescribeCommand(&command, out);
    }
  } else if (IsWord(verb, "count") && count == 2) {
    out.Integer(static_cast<int64_t>(AllCommands().size()));
  } else {
    // For DOCS too: redis-cli then falls back on the help that it has built in.
    return RejectSubcommand(call, "COMMAND, COMMAND COUNT and COMMAND INFO");
  }
  return nullptr;
}

Started RunConfig(const Invocation& call) {
  if (!IsWord(call.arguments[1], "get")) {
    return RejectSubcommand(call, "CONFIG GET");
  }
  const auto patterns = call.arguments.subspan(2);
  if (patterns.empty()) {
    return RejectArity(call, "config|get");
  }
  if (patterns.size() > kMostNamesAskedAbout) {
    return RejectManyNames(call);
  }
  std::vector<ConfigEntry> found;
  for (const ConfigEntry& entry : kConfigEntries) {
    if (std::ranges::any_of(patterns, [&](std::string_view pattern) {
          return IsWord(pattern, entry.first) || (pattern.size() <= command::kMaxPatternBytes &&
                                                  command::GlobMatches(pattern, entry.first));
        })) {
      found.push_back(entry);
    }
  }
  call.out().Map(found.size());
  for (const auto& [name, value] : found) {
    call.out().Bulk(name).Bulk(value);
  }
  return nullptr;
}

Started RunInfo(const Invocation& call) {
  const auto asked = call.arguments.subspan(1);
  std::string text;
  const auto section = [&](std::string_view name, std::string_view title, std::string_view lines) {
    if (asked.empty() || std::ranges::any_of(asked, [&](std::string_view word) {
          return IsWord(word, name) || IsWord(word, "all") || IsWord(word, "default") ||
                 IsWord(word, "everything");
        })) {
      text += fmt::format("{}# {}\r\n{}\r\n", text.empty() ? "" : "\r\n", title, lines);
    }
  };
  section("server", "Server",
          fmt::format("redis_version:{}\r\nredis_mode:standalone\r\nspinnaker_version:{}",
                      kRedisVersion, SPIN_VERSION));
  section("clients", "Clients", fmt::format("connected_clients:{}", call.backend.clients));
  section("persistence", "Persistence", "loading:0");
  section("replication", "Replication", "role:master");
  section("cluster", "Cluster", "cluster_enabled:0");
  call.out().Text(text);
  return nullptr;
}

}  // namespace spinnaker::resp
