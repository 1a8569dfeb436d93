#include "tests/history/redis_history.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "tests/history/search.h"

namespace spinnaker::history {
namespace {

constexpr size_t kCallsOfAKey = 250;
constexpr size_t kMaxFailedKeys = 10;

// On one line, and without the bulk of a long value.
std::string Abridge(std::string text) {
  constexpr size_t kShownBytes = 120;
  std::erase(text, '\r');
  std::ranges::replace(text, '\n', ' ');
  text.erase(text.find_last_not_of(' ') + 1);
  return text.size() <= kShownBytes ? text : text.substr(0, kShownBytes) + "...";
}

std::optional<Violation> CheckKey(const RedisKey& key) {
  Search<RedisValue, const RedisCall*> search([](RedisValue& value, const RedisCall* call) {
    return RunRedisCommand(value, call->words, call->reply) == call->reply || call->reply.empty();
  });
  for (const RedisCall& call : key.calls) {
    if (call.fate == Fate::kDone) {
      search.AddCertain(call.client, &call, call.start, call.end);
    } else if (call.fate == Fate::kUnknown && IsRedisWrite(call.words.front())) {
      search.AddUncertain(call.client, &call, call.start);
    }
  }
  const auto end = search.Run();
  if (!end) {
    return std::nullopt;
  }
  std::string detail = "no order of the commands gets past";
  for (const RedisCall* call : end->next) {
    RedisValue value = end->state;
    detail += fmt::format(" {}, where Redis answers {};", call->Describe(),
                          Abridge(RunRedisCommand(value, call->words, call->reply)));
  }
  detail += end->cut_short ? " the search was cut short" : " every order was tried";
  return Violation{Breach::kNotLinearizable, detail};
}

}  // namespace

std::string RedisCall::Describe() const {
  std::string text = fmt::format("{} client {}:", DescribeTimes(started_at, ended_at, end), client);
  for (const std::string& word : words) {
    text += " " + Abridge(word);
  }
  if (fate != Fate::kDone) {
    return text + (fate == Fate::kFailed ? ", not applied" : ", outcome unknown");
  }
  return text + (reply.empty() ? ", done" : ", answered " + Abridge(reply));
}

RedisHistory::RedisHistory(std::vector<std::string> prefixes, std::function<Duration()> clock)
    : prefixes_(std::move(prefixes)), clock_(std::move(clock)), slots_(prefixes_.size()) {}

RedisKey& RedisHistory::KeyIn(size_t slot) {
  RedisKey*& key = slots_.at(slot);
  if (key == nullptr || key->calls.size() >= kCallsOfAKey ||
      key->unknown >= kMaxUnknownWrites / 2) {
    key = &keys_.emplace_back();
    key->name = prefixes_[slot] + std::to_string(keys_.size());
  }
  return *key;
}

RedisCall& RedisHistory::Begin(RedisKey& key, uint32_t client, Words words) {
  ++calls_;
  key.pending += IsRedisWrite(words.front()) ? 1 : 0;
  return key.calls.emplace_back(RedisCall{
      .client = client, .words = std::move(words), .start = ++last_tick_, .started_at = clock_()});
}

void RedisHistory::End(RedisKey& key, RedisCall& call, Fate fate, std::string reply) {
  call.fate = fate;
  call.reply = std::move(reply);
  call.end = ++last_tick_;
  call.ended_at = clock_();
  if (IsRedisWrite(call.words.front())) {
    --key.pending;
    key.unknown += fate == Fate::kUnknown ? 1 : 0;
    acknowledged_ += fate == Fate::kDone && !call.reply.starts_with('-') ? 1 : 0;
  }
}

std::vector<Violation> RedisHistory::Check() const {
  std::vector<Violation> violations;
  for (auto key = keys_.begin(); key != keys_.end() && violations.size() < kMaxFailedKeys; ++key) {
    if (std::optional<Violation> violation = CheckKey(*key)) {
      violations.push_back(*std::move(violation));
    }
  }
  return violations;
}

}  // namespace spinnaker::history
