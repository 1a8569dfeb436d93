#pragma once

#include <compare>
#include <map>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/ids.h"

// What Redis 7 does with one key, and what docs/redis.md adds to that. It shares no code with the
// product. A new command is a function and a line in the table of redis_model.cc.
namespace spinnaker::history {

using Words = std::vector<std::string>;  // A command in capitals, one key, and the arguments.

inline constexpr const char* kStringField = "__string__";

// A string is kept as the field kStringField, because the SPIN.* commands see it so.
struct RedisValue {
  struct Field {
    std::string value;
    Version version = 0;  // 0 until a reply has shown it.
    Version above = 0;    // What `newest` was when the field was written.

    auto operator<=>(const Field&) const = default;
  };

  std::map<std::string, Field> fields;
  Version newest = 0;  // The highest version that a reply has shown.

  auto operator<=>(const RedisValue&) const = default;
};

[[nodiscard]] bool IsRedisWrite(std::string_view command);

// Runs the command and gives its reply, in RESP2. The store is free to choose versions, so the
// model takes them from the reply that was `given`, if there is one and they are possible.
std::string RunRedisCommand(RedisValue& value, const Words& words, std::string_view given = {});

}  // namespace spinnaker::history
