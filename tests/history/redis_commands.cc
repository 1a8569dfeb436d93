#include "tests/history/redis_commands.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <span>

namespace spinnaker::history {
namespace {

using Patterns = std::span<const std::string_view>;

// Words in lower case are drawn. A `column` is a field or the string itself, and a `version` is the
// last that a client saw of the column before it.
constexpr auto kStringPatterns = std::to_array<std::string_view>({
    "SET key value",
    "SET key value NX",
    "SET key value XX",
    "SETNX key value",
    "INCR key",
    "DECR key",
    "INCRBY key integer",
    "DECRBY key integer",
    "GET key",
    "STRLEN key",
    "APPEND key suffix",
    "GETSET key value",
    "GETSET key long",
    "GETDEL key",
    "INCRBYFLOAT key float",
});
constexpr auto kHashPatterns = std::to_array<std::string_view>({
    "HSET key field value",
    "HSET key field value field value field value",
    "HMSET key field value field value",
    "HSETNX key field value",
    "HDEL key field",
    "HDEL key field field field",
    "HINCRBY key field integer",
    "HGET key field",
    "HMGET key field field",
    "HEXISTS key field",
    "HGETALL key",
    "HLEN key",
    "HSCAN key 0",
    "HINCRBYFLOAT key field float",
});
constexpr auto kAnyTypePatterns = std::to_array<std::string_view>({
    "DEL key",
    "DEL keys",
    "SPIN.CPUT key column value version",
    "SPIN.CPUT key column value version column value version",
    "SPIN.CDEL key column version",
    "SPIN.GET key column",
    "SPIN.GET key column",
    "TYPE key",
    "EXISTS key",
    "EXISTS keys",
    "MGET keys",
});

constexpr std::array kFieldNames{"f0", "f1", "f2"};

// A node keeps a reply of up to 1 KiB for a retry, and these are longer.
constexpr size_t kLongValueBytes = 1100;

std::string_view FirstWord(std::string_view text) { return text.substr(0, text.find(' ')); }

class CommandDrawer {
 public:
  CommandDrawer(RedisHistory& history, size_t slot, sim::Random& random)
      : history_(&history),
        slot_(slot),
        random_(&random),
        key_(&history.KeyIn(slot)),
        likes_hashes_(key_->name.back() % 2 == 0) {}

  RedisCommand Draw(bool write) {
    write = write && key_->takes_writes();
    std::string_view pattern;
    do {
      const Patterns patterns = random_->Chance(0.3) ? Patterns(kAnyTypePatterns)
                                : AsHash()           ? Patterns(kHashPatterns)
                                                     : Patterns(kStringPatterns);
      pattern = random_->Pick(patterns);
    } while (IsRedisWrite(FirstWord(pattern)) != write);

    RedisCommand command{{key_}};
    for (size_t slot = 0; pattern.ends_with("keys") && slot < history_->slots(); ++slot) {
      RedisKey& other = history_->KeyIn(slot);
      if (slot != slot_ && random_->Chance(0.5) && (!write || other.takes_writes())) {
        command.keys.push_back(&other);
      }
    }
    while (!pattern.empty()) {
      const std::string_view word = FirstWord(pattern);
      command.words.push_back(Fill(word));
      pattern.remove_prefix(std::min(pattern.size(), word.size() + 1));
    }
    return command;
  }

 private:
  // Each key mostly gets the commands of one type, or most answers would be WRONGTYPE.
  bool AsHash() { return likes_hashes_ != random_->Chance(0.1); }

  std::string Fill(std::string_view word) {
    if (word == "key" || word == "keys") {
      return key_->name;
    }
    if (word == "field" || word == "column") {
      return column_ = word == "field" || AsHash() ? random_->Pick(kFieldNames) : kStringField;
    }
    if (word == "version") {
      return std::to_string(key_->versions[column_]);
    }
    if (word == "value") {
      return random_->Chance(0.5) ? Integer() : Text(random_->Chance(0.2) ? kLongValueBytes : 0);
    }
    if (word == "long") {
      return Text(kLongValueBytes);
    }
    if (word == "suffix") {
      return random_->Chance(0.3) ? std::to_string(random_->Below(10)) : Text(0);
    }
    if (word == "float") {
      return fmt::format("{}.{}", static_cast<int64_t>(random_->Below(200)) - 100,
                         random_->OneOf({"0", "25", "5", "1"}));
    }
    return word == "integer" ? Integer() : std::string(word);
  }

  // Two of the large ones overflow, if their signs agree.
  std::string Integer() {
    const uint64_t least = random_->Chance(0.25) ? uint64_t{1} << 62 : 1;
    const std::string digits = std::to_string(least + random_->Below(1000));
    return random_->Chance(0.25) ? "-" + digits : digits;
  }

  std::string Text(size_t padding_bytes) {
    return fmt::format("v{}", random_->Below(100'000)) + std::string(padding_bytes, 'x');
  }

  RedisHistory* history_;
  size_t slot_;
  sim::Random* random_;
  RedisKey* key_;
  bool likes_hashes_;
  std::string column_;
};

}  // namespace

RedisCommand DrawRedisCommand(RedisHistory& history, size_t slot, bool write, sim::Random& random) {
  return CommandDrawer(history, slot, random).Draw(write);
}

std::vector<RedisCommand> ReadsOfAll(RedisKey& key) {
  std::vector<RedisCommand> reads{{{&key}, {"SPIN.GET", key.name, kStringField}}};
  for (const char* field : kFieldNames) {
    reads.push_back({{&key}, {"SPIN.GET", key.name, field}});
  }
  return reads;
}

bool NeedsFormat2(std::string_view command) {
  constexpr std::array kCommands{"APPEND", "GETSET", "GETDEL", "INCRBYFLOAT", "HINCRBYFLOAT"};
  return std::ranges::count(kCommands, command) > 0;
}

}  // namespace spinnaker::history
