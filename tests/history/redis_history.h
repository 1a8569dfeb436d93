#pragma once

#include <deque>
#include <functional>
#include <map>
#include <string>
#include <vector>

#include "tests/history/checker.h"
#include "tests/history/redis_model.h"

// What Redis clients asked of a cluster and what they were told, key by key.
namespace spinnaker::history {

// One command, or the part of one that concerns one of its keys.
struct RedisCall {
  uint32_t client = 0;
  Words words;
  Fate fate = Fate::kUnknown;  // An error of Redis's own, such as WRONGTYPE, is kDone.
  // With kDone. It is empty if a count over several keys does not tell this key's share.
  std::string reply;

  Tick start = 0;
  Tick end = kNever;
  Duration started_at{};  // For people.
  Duration ended_at{};

  [[nodiscard]] std::string Describe() const;
};

struct RedisKey {
  // A write may start only while this holds, which bounds the search.
  [[nodiscard]] bool takes_writes() const { return pending + unknown < kMaxUnknownWrites; }

  std::string name;
  std::deque<RedisCall> calls;
  size_t pending = 0;                       // Writes in flight.
  size_t unknown = 0;                       // Writes that ended with an unknown outcome.
  std::map<std::string, Version> versions;  // The last that a client was shown, by field.
};

// Clients share a few keys at a time, one in each slot. A key whose history has grown long, or has
// several unknown outcomes, gives its slot to a new key.
class RedisHistory {
 public:
  // Each slot's keys start with one of `prefixes`, and must not exist yet.
  RedisHistory(std::vector<std::string> prefixes, std::function<Duration()> clock);

  // The references last as long as the history.
  RedisKey& KeyIn(size_t slot);
  RedisCall& Begin(RedisKey& key, uint32_t client, Words words);
  void End(RedisKey& key, RedisCall& call, Fate fate, std::string reply = {});

  // Checks that each key's history is linearizable, with each client's calls in their order. Only
  // a write of unknown outcome may take effect after later calls of its client.
  [[nodiscard]] std::vector<Violation> Check() const;

  [[nodiscard]] size_t slots() const { return slots_.size(); }
  [[nodiscard]] std::deque<RedisKey>& keys() { return keys_; }
  [[nodiscard]] const std::deque<RedisKey>& keys() const { return keys_; }
  [[nodiscard]] uint64_t calls() const { return calls_; }
  [[nodiscard]] uint64_t acknowledged() const { return acknowledged_; }

 private:
  std::vector<std::string> prefixes_;
  std::function<Duration()> clock_;
  std::deque<RedisKey> keys_;
  std::vector<RedisKey*> slots_;
  Tick last_tick_ = 0;
  uint64_t calls_ = 0;
  uint64_t acknowledged_ = 0;
};

}  // namespace spinnaker::history
