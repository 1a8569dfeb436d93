#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "engine/io/loop.h"
#include "engine/io/network.h"
#include "tests/history/redis_commands.h"

namespace spinnaker::history {

// What a client may expect of commands that need format 2.
enum class Format2 : uint8_t {
  kRefused,
  kEither,
  kServed,
  kAnyRelease,  // As kEither, and a node may not know them at all.
};

struct RedisWorkloadOptions {
  std::vector<std::string> nodes;
  Duration timeout = std::chrono::seconds(15);  // It leaves a node that is silent for this long.
  size_t depth = 4;                             // Commands in flight, at most.
  sim::Delay think{};
  double write_share = 0.5;
  std::function<Format2()> format2 = [] { return Format2::kAnyRelease; };
};

// One Redis client that pipelines random commands to any node, and records them. When it loses its
// connection it makes another, and sends nothing again.
class RedisWorkload final : private Stream::Handler {
 public:
  RedisWorkload(RedisHistory& history, Loop& loop, Network& network, uint32_t client, uint64_t seed,
                RedisWorkloadOptions options);
  ~RedisWorkload() override;

  void Start();
  void Stop() { next_burst_.Stop(); }  // The commands in flight go on.

  // Reads all that every key holds, until that has worked. It must be idle.
  void ReadBack(Duration timeout);

  [[nodiscard]] bool idle() const { return sent_.empty() && !next_burst_.running(); }
  [[nodiscard]] const std::string& last_error() const { return last_error_; }

  // A reply that the history has no words for, such as one that is not RESP.
  [[nodiscard]] const std::optional<std::string>& nonsense() const { return nonsense_; }

 private:
  struct Sent {
    RedisCommand command;
    std::vector<RedisCall*> calls;  // One for each key.
    Format2 format2;                // When it was sent.
  };

  size_t OnInput(std::string_view bytes) override;
  void OnClosed(const Error& reason) override;

  void SendBurst();
  void ReadNextKeys();
  void Send(RedisCommand command);
  void Disconnect(std::string why);
  void AwaitReply();

  void Take(const Sent& sent, std::string_view reply);
  Fate FateOf(const Sent& sent, std::string_view reply);
  std::vector<std::string> Shares(const Sent& sent, std::string_view reply);
  void End(const Sent& sent, Fate fate, const std::vector<std::string>& replies = {});
  void Object(const Sent& sent, std::string_view reply, const char* complaint);

  RedisHistory* history_;
  Network* network_;
  uint32_t client_;
  sim::Random random_;
  RedisWorkloadOptions options_;
  size_t node_;
  std::unique_ptr<Stream> stream_;
  std::deque<Sent> sent_;
  std::deque<RedisCommand> unread_;  // By ReadBack().
  bool reading_back_ = false;
  std::string last_error_;
  std::optional<std::string> nonsense_;
  Timer next_burst_;
  Timer patience_;
};

}  // namespace spinnaker::history
