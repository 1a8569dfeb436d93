#include "tests/history/redis_workload.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "engine/base/text.h"
#include "tests/history/resp_wire.h"

namespace spinnaker::history {
namespace {

constexpr size_t kReadBackDepth = 64;
constexpr std::chrono::milliseconds kReadBackPause{2};

// So that conditional commands often name the present version.
void LearnVersions(RedisKey& key, const RedisCall& call) {
  const Words& words = call.words;
  const std::vector<std::string> pair = wire::Elements(call.reply);
  if (words[0] == "SPIN.GET" && pair.size() == 2) {
    key.versions[words[2]] = wire::AsInteger(pair[1]).value_or(0);
  } else if (const auto version = wire::AsInteger(call.reply); version && words[0] == "SPIN.CPUT") {
    for (size_t index = 2; index < words.size(); index += 3) {
      key.versions[words[index]] = *version;
    }
  }
}

}  // namespace

RedisWorkload::RedisWorkload(RedisHistory& history, Loop& loop, Network& network, uint32_t client,
                             uint64_t seed, RedisWorkloadOptions options)
    : history_(&history),
      network_(&network),
      client_(client),
      random_(seed),
      options_(std::move(options)),
      node_(random_.Below(options_.nodes.size())),
      next_burst_(loop),
      patience_(loop) {}

RedisWorkload::~RedisWorkload() { Disconnect("the client has ended"); }

void RedisWorkload::Start() {
  next_burst_.Start(random_.Within(options_.think), [this] {
    SendBurst();
    Start();
  });
}

// A burst mostly stays with one key and with reading or writing, since a node overlaps such runs.
void RedisWorkload::SendBurst() {
  size_t slot = 0;
  bool write = false;
  const size_t size = random_.Between(1, options_.depth);
  for (size_t index = 0; index < size && sent_.size() < options_.depth; ++index) {
    slot = index > 0 && random_.Chance(0.7) ? slot : random_.Below(history_->slots());
    write = index > 0 && random_.Chance(0.6) ? write : random_.Chance(options_.write_share);
    Send(DrawRedisCommand(*history_, slot, write, random_));
  }
  if (random_.Chance(0.02)) {
    patience_.Start(random_.Within(options_.think) / 16, [this] { Disconnect("it hung up"); });
  }
}

void RedisWorkload::ReadBack(Duration timeout) {
  options_.timeout = timeout;
  reading_back_ = true;
  for (RedisKey& key : history_->keys()) {
    std::ranges::move(ReadsOfAll(key), std::back_inserter(unread_));
  }
  ReadNextKeys();
}

void RedisWorkload::ReadNextKeys() {
  for (; !unread_.empty() && sent_.size() < kReadBackDepth; unread_.pop_front()) {
    Send(std::move(unread_.front()));
  }
  reading_back_ = !sent_.empty();
  if (reading_back_) {
    next_burst_.Start(kReadBackPause, [this] { ReadNextKeys(); });
  }
}

void RedisWorkload::Send(RedisCommand command) {
  if (stream_ == nullptr) {
    node_ = (node_ + 1) % options_.nodes.size();
    stream_ = network_->Connect(options_.nodes[node_]);
    stream_->SetHandler(*this);
  }
  Sent& sent = sent_.emplace_back(Sent{std::move(command), {}, options_.format2()});
  Words whole = sent.command.words;
  for (RedisKey* key : sent.command.keys) {
    Words part = sent.command.words;
    part[1] = key->name;
    sent.calls.push_back(&history_->Begin(*key, client_, std::move(part)));
    if (sent.calls.size() > 1) {
      whole.push_back(key->name);
    }
  }
  stream_->Output() += wire::Command(whole);
  if (sent_.size() == 1) {
    AwaitReply();
  }
}

void RedisWorkload::AwaitReply() {
  patience_.Stop();
  if (!sent_.empty()) {
    patience_.Start(options_.timeout, [this] { Disconnect("no reply came"); });
  }
}

void RedisWorkload::OnClosed(const Error& reason) { Disconnect(reason.message); }

void RedisWorkload::Disconnect(std::string why) {
  last_error_ = fmt::format("{}: {}", options_.nodes[node_], why);
  patience_.Stop();
  stream_.reset();
  for (; !sent_.empty(); sent_.pop_front()) {
    End(sent_.front(), Fate::kUnknown);
  }
}

size_t RedisWorkload::OnInput(std::string_view bytes) {
  std::string_view rest = bytes;
  bool unserved = false;
  while (!rest.empty()) {
    const std::optional<size_t> size = wire::ReplySize(rest);
    if (!size || sent_.empty()) {
      nonsense_ = fmt::format("Redis client {} got bytes that answer no command: {}", client_,
                              Printable(rest));
      Disconnect(*nonsense_);
      return bytes.size();
    }
    if (*size == 0) {
      break;
    }
    Take(sent_.front(), rest.substr(0, *size));
    unserved |= sent_.front().calls.front()->fate != Fate::kDone;
    sent_.pop_front();
    rest.remove_prefix(*size);
    AwaitReply();
  }
  if (unserved && reading_back_) {  // The node may have been removed from the cluster.
    Disconnect(last_error_);
  }
  return bytes.size() - rest.size();
}

void RedisWorkload::Take(const Sent& sent, std::string_view reply) {
  if (const Fate fate = FateOf(sent, reply); fate == Fate::kDone) {
    End(sent, fate, Shares(sent, reply));
  } else {
    last_error_ = reply.substr(1, reply.size() - 3);
    End(sent, fate);
  }
}

Fate RedisWorkload::FateOf(const Sent& sent, std::string_view reply) {
  const std::string& name = sent.command.words.front();
  if (reply.starts_with("-UNAVAILABLE ")) {
    return Fate::kFailed;
  }
  const bool refused =
      (reply.starts_with("-ERR ") && reply.find("cluster upgrade") != std::string_view::npos) ||
      (reply.starts_with("-ERR unknown command") && sent.format2 == Format2::kAnyRelease);
  if (refused && NeedsFormat2(name) && sent.format2 != Format2::kServed) {
    return Fate::kFailed;
  }
  if (reply.starts_with("-UNKNOWN ")) {
    if (!IsRedisWrite(name)) {
      Object(sent, reply, "a read has no outcome to doubt");
    }
    return Fate::kUnknown;
  }
  if (NeedsFormat2(name) && options_.format2() == Format2::kRefused) {
    Object(sent, reply, "the cluster has not been upgraded");
  }
  return Fate::kDone;
}

// What each key would have answered alone. A command on several keys is atomic only for each.
std::vector<std::string> RedisWorkload::Shares(const Sent& sent, std::string_view reply) {
  const size_t keys = sent.calls.size();
  if (keys == 1) {
    return {std::string(reply)};
  }
  if (std::vector<std::string> shares = wire::Elements(reply); shares.size() == keys) {
    for (std::string& share : shares) {
      share = wire::Array({share});
    }
    return shares;
  }
  const int64_t count = wire::AsInteger(reply).value_or(-1);
  if (count < 0 || std::cmp_greater(count, keys) || sent.command.words.front() == "MGET") {
    Object(sent, reply, "that does not fit its keys");
  }
  const bool unanimous = count == 0 || std::cmp_equal(count, keys);
  return std::vector<std::string>(keys, unanimous ? wire::Integer(count == 0 ? 0 : 1) : "");
}

void RedisWorkload::End(const Sent& sent, Fate fate, const std::vector<std::string>& replies) {
  for (size_t index = 0; index < sent.calls.size(); ++index) {
    RedisKey& key = *sent.command.keys[index];
    history_->End(key, *sent.calls[index], fate, fate == Fate::kDone ? replies[index] : "");
    LearnVersions(key, *sent.calls[index]);
  }
  if (reading_back_ && fate != Fate::kDone) {
    unread_.push_back(sent.command);
  }
}

void RedisWorkload::Object(const Sent& sent, std::string_view reply, const char* complaint) {
  nonsense_ = fmt::format("{}; it was answered {}, but {}", sent.calls.front()->Describe(),
                          Printable(reply), complaint);
}

}  // namespace spinnaker::history
