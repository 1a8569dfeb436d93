#pragma once

#include <chrono>
#include <cstdint>
#include <map>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/bounds.h"
#include "engine/base/ids.h"
#include "engine/base/record.h"

namespace spinnaker {

// What became of the writes that clients may still retry (rule 10). It is a function of the records
// alone, so it is the same on every replica, and it is flushed and shipped with the cells.
class RetryTable {
 public:
  static constexpr std::chrono::milliseconds kRetention = 2 * kMaxRetryAge;
  static constexpr size_t kMaxClients = 65536;
  static constexpr size_t kMaxWritesPerClient = 262144;
  static constexpr size_t kAlwaysKeptReplyBytes = 128;
  static constexpr size_t kReplyBudgetBytes = 4 * kMiB;

  struct Entry {
    uint64_t request = 0;
    Sequence sequence = 0;
    WriteResult result = WriteResult::kApplied;
    int64_t number = 0;  // With kReplied, where the reply lies in its client's `replies`.
  };

  void Record(Sequence sequence, const Write& write);

  struct Recall {
    const Entry* entry = nullptr;  // Like `reply`, it is valid until the next Record().
    bool below_floor = false;      // If it was applied, it is no longer remembered.
    std::string_view reply;
  };
  [[nodiscard]] Recall Find(Uuid client, uint64_t request) const;

  // Whether a write that was made at range time `time` or later may have been dropped with its
  // client.
  [[nodiscard]] bool MayHaveDropped(std::chrono::milliseconds time) const {
    return dropped_before_.count() > 0 && time < dropped_before_;
  }

  // Whether a leader should put a reply of this size into its record, for retries. The table goes
  // into every manifest, so long replies are kept only while it holds few.
  [[nodiscard]] bool HasRoomForReply(size_t bytes) const {
    return bytes <= (reply_bytes_ < kReplyBudgetBytes ? kMaxKeptReplyBytes : kAlwaysKeptReplyBytes);
  }

  // Of the latest write.
  [[nodiscard]] std::chrono::milliseconds range_time() const { return range_time_; }

  [[nodiscard]] std::string Encode() const;
  // No bytes give the empty table.
  static std::optional<RetryTable> Decode(std::string_view bytes);

 private:
  struct Client {
    uint64_t floor = 0;
    std::chrono::milliseconds active{};
    std::vector<Entry> entries;  // By request. The first `dead` lie below the floor.
    size_t dead = 0;
    std::string replies;  // Each after its length.

    [[nodiscard]] std::string_view ReplyOf(const Entry& entry) const;
  };

  [[nodiscard]] int64_t KeepReply(Client& client, std::string_view reply);
  void DropDeadEntries(Client& client);
  void DropClientsIdleSince(std::chrono::milliseconds time);
  void DropOldestClients();

  std::map<Uuid, Client> clients_;
  std::chrono::milliseconds range_time_{};
  std::chrono::milliseconds dropped_before_{};
  size_t reply_bytes_ = 0;
};

}  // namespace spinnaker
