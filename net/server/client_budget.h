#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <map>
#include <optional>
#include <utility>

#include "engine/base/lifetime.h"
#include "engine/base/size_limits.h"
#include "engine/io/loop.h"
#include "net/server/client_server.h"

namespace spinnaker {

// The memory of one shard's client connections: who holds it, who gets more, and who is cut off for
// holding it too long. Owned by one shard; not thread-safe.
//
// Until `total_bytes` are held, everything is admitted. Past that, connections wait in turn. They
// are pooled by how much they would hold, small or large, and each pool has its own queue and may
// always hold an eighth of the total. So neither a few large replies nor a crowd of small writers
// shuts the other kind out.
class ClientBudget {
 public:
  // RESP connections count what native ones hold, and not the other way round, since it is through
  // native connections, here and on other nodes, that their requests end.
  enum class Tier : uint8_t { kNative, kResp };

  // What a connection holds, beside the request that it has reserved memory for.
  struct Usage {
    size_t working_bytes = 0;  // For requests that have begun.
    size_t unsent_bytes = 0;   // Of replies.
    size_t paused_bytes = 0;   // Of input that it has been given and cannot take yet.
  };

  class Account;

  ClientBudget(Loop& loop, const ClientLimits& limits) : loop_(&loop), limits_(limits) {}

  [[nodiscard]] size_t held_bytes() const { return HeldFor(Tier::kResp); }

 private:
  enum Size : uint8_t { kAssured, kSmall, kLarge, kSizes };

  // Those that cannot free their memory until they get more come first. Then it is by arrival.
  using Place = std::pair<bool, uint64_t>;

  struct Pool {
    size_t bytes = 0;
    size_t halted_bytes = 0;  // The part of `bytes` that stays until its holder has had a turn.
    size_t unsent_bytes = 0;  // Of the connections whose unsent replies alone are of this size.
    std::map<Place, Account*> queue;
  };

  struct Ledger {
    size_t held_bytes = 0;
    std::array<Pool, kSizes> pools;
  };

  [[nodiscard]] size_t HeldFor(Tier tier) const {
    return ledgers_[0].held_bytes + (tier == Tier::kResp ? ledgers_[1].held_bytes : 0);
  }
  [[nodiscard]] Size SizeOf(size_t bytes) const {
    if (bytes <= limits_.assured_bytes) {
      return kAssured;
    }
    return bytes <= limits_.total_bytes / 32 ? kSmall : kLarge;
  }
  [[nodiscard]] size_t floor_bytes() const { return limits_.total_bytes / 8; }

  void GiveTurnsLater();
  bool GiveTurn();

  Loop* loop_;
  ClientLimits limits_;
  std::array<Ledger, 2> ledgers_;  // By Tier.
  size_t waiting_ = 0;
  uint64_t last_ticket_ = 0;
  bool turns_due_ = false;
  Lifetime lifetime_;
};

// One connection's part of the budget. A connection that is refused asks again whenever its own
// usage falls, and in `on_turn`.
class ClientBudget::Account {
 public:
  enum class Stall : uint8_t { kNone, kHoarding, kLingering };

  Account(ClientBudget& budget, Tier tier, Task on_turn)
      : budget_(&budget),
        ledger_(&budget.ledgers_[static_cast<size_t>(tier)]),
        tier_(tier),
        on_turn_(std::move(on_turn)) {}
  Account(const Account&) = delete;
  Account& operator=(const Account&) = delete;
  ~Account() { Close(); }

  // Sets aside `bytes` in all for the next request, which may turn out to need more later.
  [[nodiscard]] bool Reserve(const Usage& usage, size_t bytes) {
    if (bytes > reserved_bytes_ &&
        !Ask(usage, {usage.working_bytes + usage.unsent_bytes, bytes, reserved_bytes_, false})) {
      return false;
    }
    reserved_bytes_ = std::max(reserved_bytes_, bytes);
    return true;
  }
  // That request has begun, or has been refused.
  void EndReservation() {
    if (std::exchange(reserved_bytes_, 0) > limits().assured_bytes) {
      hoarded_for_ = {};
    }
  }

  // For the reply that is to be sent next, which all else on the connection waits for.
  [[nodiscard]] bool AskForNextReply(const Usage& usage, size_t bytes) {
    return Ask(usage, {usage.unsent_bytes, bytes, usage.working_bytes + reserved_bytes_, true});
  }
  // These take no place in a queue. One is for a reply that would wait behind others to be sent.
  [[nodiscard]] bool HasRoomForLaterReply(const Usage& usage, size_t bytes) const;
  // The other is for one that is sent now or never.
  [[nodiscard]] bool HasRoomToSend(size_t unsent_bytes, size_t bytes) const;
  // For a write's reply, which cannot be asked for again. The shard's connections share this
  // margin.
  [[nodiscard]] bool MayOverdraw() const {
    return budget_->HeldFor(tier_) < limits().total_bytes + kMaxReplyBytes;
  }

  void Update(const Usage& usage);
  // Gives up its reservation and its place. The budget may be gone if it holds nothing.
  void StopWaiting();
  void Close();

  // Says, every `period`, whether to close the connection. It is `receiving` unless its input is
  // paused, and `lingering` while it has yet to be let in or has been told to go.
  [[nodiscard]] Stall Tick(Duration period, bool receiving, bool lingering);
  void OnDrained() {
    if (reserved_bytes_ <= limits().assured_bytes) {
      hoarded_for_ = {};
    }
  }

  [[nodiscard]] size_t held_bytes() const { return entry_.held_bytes; }
  [[nodiscard]] size_t reserved_bytes() const { return reserved_bytes_; }
  [[nodiscard]] bool waiting() const { return wait_.has_value(); }
  [[nodiscard]] bool short_of_memory() const {
    return budget_->HeldFor(tier_) >= limits().total_bytes;
  }

 private:
  friend class ClientBudget;

  struct Want {
    size_t own_bytes;  // What counts against it already.
    size_t bytes;
    size_t halted_bytes;  // What it cannot free until it gets them.
    bool reply;
  };

  struct Wait {
    Want want;
    Pool* pool;
    Place place;
  };

  // What the ledger has of it.
  struct Entry {
    size_t held_bytes = 0;
    size_t pooled_bytes = 0;
    size_t halted_bytes = 0;
    size_t unsent_bytes = 0;
  };

  [[nodiscard]] const ClientLimits& limits() const { return budget_->limits_; }
  [[nodiscard]] Pool& PoolOf(size_t bytes) const { return ledger_->pools[budget_->SizeOf(bytes)]; }
  [[nodiscard]] bool IsAssured(const Want& want) const {
    return want.own_bytes + want.bytes <= limits().assured_bytes;
  }
  [[nodiscard]] bool IsUrgent(const Want& want) const {
    return want.halted_bytes > limits().assured_bytes;
  }
  [[nodiscard]] bool FitsInTotal(const Want& want) const {
    return budget_->HeldFor(tier_) - entry_.held_bytes + want.own_bytes < limits().total_bytes;
  }
  [[nodiscard]] bool Fits(const Want& want) const;

  bool Ask(const Usage& usage, const Want& want) {
    const bool plain =
        budget_->waiting_ == 0 &&
        (IsAssured(want) || (want.own_bytes < limits().connection_bytes && FitsInTotal(want)));
    return plain || AskInTurn(usage, want);
  }
  bool AskInTurn(const Usage& usage, const Want& want);
  void LeaveQueue();
  void Record(Entry entry);

  ClientBudget* budget_;
  Ledger* ledger_;
  Tier tier_;
  bool has_turn_ = false;
  Task on_turn_;
  size_t reserved_bytes_ = 0;
  Entry entry_;
  std::optional<Wait> wait_;
  Duration hoarded_for_{};
  Duration lingered_for_{};
};

}  // namespace spinnaker
