#include "net/server/client_budget.h"

namespace spinnaker {

void ClientBudget::GiveTurnsLater() {
  if (waiting_ > 0 && !std::exchange(turns_due_, true)) {
    loop_->Defer(lifetime_.Bind([this] {
      while (GiveTurn()) {
      }
      turns_due_ = false;
    }));
  }
}

// Of the first in each queue, the one that has waited longest goes, if there is room for it.
bool ClientBudget::GiveTurn() {
  Account* next = nullptr;
  for (const Ledger& ledger : ledgers_) {
    for (const Pool& pool : ledger.pools) {
      Account* first = pool.queue.empty() ? nullptr : pool.queue.begin()->second;
      if (first != nullptr && first->Fits(first->wait_->want) &&
          (next == nullptr || first->wait_->place < next->wait_->place)) {
        next = first;
      }
    }
  }
  if (next == nullptr) {
    return false;
  }
  next->LeaveQueue();
  next->has_turn_ = true;
  next->on_turn_();
  next->has_turn_ = false;
  return true;
}

// Connections that each held half of a large command would wait for each other for ever. So one
// that is urgent disregards what the halted hold, and they finish one after another.
bool ClientBudget::Account::Fits(const Want& want) const {
  const Pool& pool = PoolOf(want.own_bytes + want.bytes);
  const Entry mine = &pool == &PoolOf(entry_.pooled_bytes) ? entry_ : Entry{};
  const size_t others = pool.bytes - mine.pooled_bytes;
  const size_t in_the_way =
      IsUrgent(want) ? others - (pool.halted_bytes - mine.halted_bytes) : others + want.own_bytes;
  return FitsInTotal(want) || in_the_way < budget_->floor_bytes();
}

bool ClientBudget::Account::AskInTurn(const Usage& usage, const Want& want) {
  if (wait_ && wait_->want.reply && !want.reply) {
    return IsAssured(want);  // Its one place is the reply's.
  }
  if (IsAssured(want) || want.own_bytes >= limits().connection_bytes) {
    if (wait_ && wait_->want.reply == want.reply) {
      LeaveQueue();
    }
    return IsAssured(want);
  }
  Pool& pool = PoolOf(want.own_bytes + want.bytes);
  if (!wait_ && !has_turn_ && usage.unsent_bytes > limits().assured_bytes) {
    return pool.queue.empty() && FitsInTotal(want);  // It may queue once it has read its replies.
  }
  const Place place{!IsUrgent(want), wait_ ? wait_->place.second : ++budget_->last_ticket_};
  LeaveQueue();
  Update(usage);
  const bool first = pool.queue.empty() || place < pool.queue.begin()->first;
  if ((first || has_turn_ || IsUrgent(want)) && Fits(want)) {
    return true;
  }
  wait_ = {want, &pool, place};
  pool.queue.emplace(place, this);
  ++budget_->waiting_;
  Update(usage);
  return false;
}

void ClientBudget::Account::LeaveQueue() {
  if (wait_) {
    wait_->pool->queue.erase(wait_->place);
    wait_.reset();
    --budget_->waiting_;
    PoolOf(entry_.pooled_bytes).halted_bytes -= std::exchange(entry_.halted_bytes, 0);
  }
}

bool ClientBudget::Account::HasRoomForLaterReply(const Usage& usage, size_t bytes) const {
  const Want want{usage.working_bytes + usage.unsent_bytes + bytes, 0, 0, true};
  return IsAssured(want) || (want.own_bytes < limits().connection_bytes &&
                             PoolOf(want.own_bytes).queue.empty() && Fits(want));
}

// Requests that wait take all memory that comes free, so these replies have a floor of their own.
bool ClientBudget::Account::HasRoomToSend(size_t unsent_bytes, size_t bytes) const {
  if (unsent_bytes >= 2 * limits().connection_bytes) {
    return false;
  }
  if (!short_of_memory() || unsent_bytes + bytes <= limits().assured_bytes) {
    return true;
  }
  return PoolOf(unsent_bytes + bytes).unsent_bytes + unsent_bytes < budget_->floor_bytes();
}

void ClientBudget::Account::Update(const Usage& usage) {
  const size_t own = usage.working_bytes + usage.unsent_bytes;
  Record({.held_bytes = own + std::max(reserved_bytes_, usage.paused_bytes),
          .pooled_bytes = own + reserved_bytes_,
          .halted_bytes = wait_ ? std::min(wait_->want.halted_bytes, own + reserved_bytes_) : 0,
          .unsent_bytes = usage.unsent_bytes});
}

void ClientBudget::Account::Record(Entry entry) {
  const Entry old = std::exchange(entry_, entry);
  ledger_->held_bytes += entry.held_bytes - old.held_bytes;
  Pool& left = PoolOf(old.pooled_bytes);
  left.bytes -= old.pooled_bytes;
  left.halted_bytes -= old.halted_bytes;
  Pool& joined = PoolOf(entry.pooled_bytes);
  joined.bytes += entry.pooled_bytes;
  joined.halted_bytes += entry.halted_bytes;
  PoolOf(old.unsent_bytes).unsent_bytes -= old.unsent_bytes;
  PoolOf(entry.unsent_bytes).unsent_bytes += entry.unsent_bytes;
  budget_->GiveTurnsLater();
}

void ClientBudget::Account::StopWaiting() {
  reserved_bytes_ = 0;
  LeaveQueue();
}

void ClientBudget::Account::Close() {
  const bool known = wait_ || entry_.held_bytes > 0;
  StopWaiting();
  if (known) {
    Record({});
  }
}

ClientBudget::Account::Stall ClientBudget::Account::Tick(Duration period, bool receiving,
                                                         bool lingering) {
  lingered_for_ = lingering ? lingered_for_ + period : Duration{};
  if (entry_.unsent_bytes + (receiving ? reserved_bytes_ : 0) <= limits().assured_bytes) {
    hoarded_for_ = {};
  } else if (short_of_memory()) {
    hoarded_for_ += period;
  } else {
    // Not at once, or each client that is cut off would give all the others a fresh start.
    hoarded_for_ -= std::min(hoarded_for_, period);
  }
  if (hoarded_for_ > limits().stall) {
    return Stall::kHoarding;
  }
  return lingered_for_ > limits().greeting ? Stall::kLingering : Stall::kNone;
}

}  // namespace spinnaker
