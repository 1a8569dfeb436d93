#include "consensus/range/retry_table.h"

#include <algorithm>
#include <span>
#include <utility>

#include "engine/base/coding.h"

namespace spinnaker {
namespace {

using std::chrono::milliseconds;

constexpr std::chrono::minutes kSweepPeriod{1};

}  // namespace

std::string_view RetryTable::Client::ReplyOf(const Entry& entry) const {
  return entry.result == WriteResult::kReplied
             ? Decoder(std::string_view(replies).substr(static_cast<size_t>(entry.number))).Bytes()
             : std::string_view();
}

int64_t RetryTable::KeepReply(Client& client, std::string_view reply) {
  const size_t place = client.replies.size();
  Encoder(client.replies).Bytes(reply);
  reply_bytes_ += client.replies.size() - place;
  return static_cast<int64_t>(place);
}

void RetryTable::Record(Sequence sequence, const Write& write) {
  if (write.range_time / kSweepPeriod != range_time_ / kSweepPeriod) {
    DropClientsIdleSince(write.range_time - kRetention);
  }
  range_time_ = write.range_time;
  if (clients_.size() >= kMaxClients) {
    DropOldestClients();
  }

  Client& client = clients_[write.id.client];
  client.active = write.range_time;
  std::vector<Entry>& entries = client.entries;
  auto place = entries.end();
  while (place - entries.begin() > static_cast<ptrdiff_t>(client.dead) &&
         (place - 1)->request > write.id.request) {
    --place;
  }
  const bool replied = write.result == WriteResult::kReplied;
  entries.insert(place, {write.id.request, sequence, write.result,
                         replied ? KeepReply(client, write.reply) : write.number});

  client.floor = std::max(client.floor, write.id.floor);
  if (entries.size() - client.dead > kMaxWritesPerClient) {
    client.floor = std::max(client.floor, entries[client.dead].request + 1);
  }
  while (client.dead < entries.size() && entries[client.dead].request < client.floor) {
    ++client.dead;
  }
  if (2 * client.dead >= entries.size()) {
    DropDeadEntries(client);
  }
}

void RetryTable::DropDeadEntries(Client& client) {
  std::vector<Entry>& entries = client.entries;
  entries.erase(entries.begin(), entries.begin() + static_cast<ptrdiff_t>(client.dead));
  client.dead = 0;
  if (client.replies.empty()) {
    return;
  }
  reply_bytes_ -= client.replies.size();
  const Client before{.replies = std::exchange(client.replies, {})};
  for (Entry& entry : entries) {
    if (entry.result == WriteResult::kReplied) {
      entry.number = KeepReply(client, before.ReplyOf(entry));
    }
  }
}

RetryTable::Recall RetryTable::Find(Uuid client, uint64_t request) const {
  const auto found = clients_.find(client);
  if (found == clients_.end()) {
    return {};
  }
  const Client& known = found->second;
  if (request < known.floor) {
    return {.below_floor = true};
  }
  const auto live = std::span(known.entries).subspan(known.dead);
  if (live.empty() || live.back().request < request) {
    return {};
  }
  const Entry& entry = *std::ranges::lower_bound(live, request, {}, &Entry::request);
  return entry.request == request ? Recall{.entry = &entry, .reply = known.ReplyOf(entry)}
                                  : Recall{};
}

void RetryTable::DropClientsIdleSince(milliseconds time) {
  const auto drop = [this, time](const auto& pair) {
    const bool idle = pair.second.active <= time;
    reply_bytes_ -= idle ? pair.second.replies.size() : 0;
    return idle;
  };
  if (std::erase_if(clients_, drop) > 0) {
    dropped_before_ = std::max(dropped_before_, time + milliseconds(1));
  }
}

void RetryTable::DropOldestClients() {
  std::vector<milliseconds> times;
  times.reserve(clients_.size());
  for (const auto& [id, client] : clients_) {
    times.push_back(client.active);
  }
  const auto quarter = times.begin() + static_cast<ptrdiff_t>(times.size() / 4);
  std::ranges::nth_element(times, quarter);
  DropClientsIdleSince(*quarter);
}

// The version is the lowest that has every result in the table, so that it obeys rule 17 by itself.
std::string RetryTable::Encode() const {
  FormatVersion version = FormatVersion::k1;
  std::string bytes;
  Encoder out(bytes);
  out.Varint(version).Varint(range_time_.count()).Varint(dropped_before_.count());
  out.Varint(clients_.size());
  for (const auto& [id, client] : clients_) {
    const auto live = std::span(client.entries).subspan(client.dead);
    out.Put(id).Varint(client.floor).Varint(client.active.count()).Varint(live.size());
    for (const Entry& entry : live) {
      out.Varint(entry.request).Varint(entry.sequence).Varint(entry.result);
      if (entry.result == WriteResult::kReplied) {
        out.Bytes(client.ReplyOf(entry));
      } else {
        out.Varint(entry.number);
      }
      version = std::max(version, FormatOf(entry.result));
    }
  }
  bytes.front() = static_cast<char>(version);
  return bytes;
}

std::optional<RetryTable> RetryTable::Decode(std::string_view bytes) {
  RetryTable table;
  if (bytes.empty()) {
    return table;
  }
  Decoder in(bytes);
  if (const uint64_t version = in.Varint(); version == 0 || version > Raw(kNewestFormat)) {
    return std::nullopt;
  }
  table.range_time_ = milliseconds(in.Varint<int64_t>());
  table.dropped_before_ = milliseconds(in.Varint<int64_t>());
  for (size_t clients = in.Count(); clients > 0 && in.ok(); --clients) {
    Client& client = table.clients_[in.GetUuid()];
    client.floor = in.Varint();
    client.active = milliseconds(in.Varint<int64_t>());
    for (size_t entries = in.Count(); entries > 0 && in.ok(); --entries) {
      Entry entry{in.Varint(), in.Varint(), in.Choice(WriteResult::kReplyDropped)};
      entry.number = entry.result == WriteResult::kReplied ? table.KeepReply(client, in.Bytes())
                                                           : in.Varint<int64_t>();
      client.entries.push_back(entry);
    }
  }
  return in.ok() ? std::optional(std::move(table)) : std::nullopt;
}

}  // namespace spinnaker
