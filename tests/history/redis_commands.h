#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "tests/history/redis_history.h"
#include "tests/sim/world/random.h"

namespace spinnaker::history {

// A command for a Redis client to send.
struct RedisCommand {
  std::vector<RedisKey*> keys;  // No key comes twice.
  Words words;                  // With the first key alone. The others follow it.
};

// Draws a command for the key in `slot`. It is a write only if all its keys take writes.
[[nodiscard]] RedisCommand DrawRedisCommand(RedisHistory& history, size_t slot, bool write,
                                            sim::Random& random);

// Commands that together show all that a key holds.
[[nodiscard]] std::vector<RedisCommand> ReadsOfAll(RedisKey& key);

// Whether a cluster at format 1 must refuse the command (rule 17).
[[nodiscard]] bool NeedsFormat2(std::string_view command);

}  // namespace spinnaker::history
