#include "net/resp/pipeline.h"

#include <algorithm>
#include <utility>

namespace spinnaker::resp {
namespace {

// What a command takes beside its bytes, here and in the session, with a small reply.
constexpr size_t kCommandOverheadBytes = 512;
constexpr size_t kSmallReplyBytes = 256;

constexpr size_t kMostWritesInFlight = 2048;
constexpr size_t kMostReadsInFlight = 128;
// Fewer reads are in flight if their answers would come to more than this.
constexpr size_t kReadAheadBytes = 4 * kMiB;
constexpr size_t kMostValueWritesInFlight = 8;

bool ReturnsValue(const Operation& operation) {
  return (operation.spec().flags & command::kReturnsValue) != 0;
}

}  // namespace

bool Pipeline::Admits(Access access) const {
  if (access == Access::kNone || operations_ == 0) {
    return true;
  }
  if (access != running_) {
    return false;
  }
  if (access == Access::kWrite &&
      (calls_ >= kMostWritesInFlight || value_writes_ >= kMostValueWritesInFlight ||
       newest_->has_writes_to_come())) {
    return false;
  }
  const size_t reads = access == Access::kWrite ? value_writes_ : std::max(calls_, operations_);
  return reads < kMostReadsInFlight && reads * usual_reply_bytes_ < kReadAheadBytes;
}

void Pipeline::Start(Started operation, Access access, size_t command_bytes) {
  operation->place = first_place_ + slots_.size();
  running_ = access;
  newest_ = operation.get();
  ++operations_;
  value_writes_ += ReturnsValue(*operation) ? 1 : 0;
  const uint64_t only_row = operation->footprint().only_row();
  RunRound(slots_.emplace_back(Slot{
      .operation = std::move(operation), .command_bytes = command_bytes, .only_row = only_row}));
}

void Pipeline::Answer(std::string& reply) {
  if (slots_.empty()) {
    host_->Send(reply);
  } else {
    Charge(slots_.emplace_back(Slot{.reply = std::move(reply)}));
  }
}

void Pipeline::RunRound(Slot& slot) {
  slot.operation->Run(*this);
  calls_ += slot.operation->unanswered();
  Charge(slot);
}

void Pipeline::Charge(Slot& slot) {
  const Operation* operation = slot.operation.get();
  const size_t bytes =
      operation == nullptr
          ? sizeof slot + slot.reply.size()
          : slot.command_bytes + std::max(operation->kept_bytes(), slot.reserved_bytes) +
                kCommandOverheadBytes * std::max<size_t>(operation->unanswered(), 1);
  held_bytes_ += bytes - std::exchange(slot.charged_bytes, bytes);
}

bool Pipeline::MayKeep(const Operation& operation, size_t bytes) {
  usual_reply_bytes_ = std::max(usual_reply_bytes_, bytes);
  if (bytes <= std::max(kSmallReplyBytes, slots_[operation.place - first_place_].reserved_bytes)) {
    return true;
  }
  if (abandoned_) {
    return false;
  }
  return host_->HasRoomForReply(bytes, operation.place == first_place_) ||
         (operation.writes() && host_->MayOverdraw());
}

void Pipeline::OnAnswer(Operation& operation) {
  --calls_;
  Slot& slot = slots_[operation.place - first_place_];
  if (operation.state() == Operation::State::kPostponed) {
    slot.reserved_bytes = 0;
  }
  Charge(slot);
  if (operation.place == first_place_) {
    Resume();
  }
  host_->OnProgress();
}

void Pipeline::Resume() {
  while (!slots_.empty() && Advance(slots_.front())) {
    Slot& first = slots_.front();
    held_bytes_ -= first.charged_bytes;
    if (first.operation) {
      --operations_;
      value_writes_ -= ReturnsValue(*first.operation) ? 1 : 0;
    }
    if (!abandoned_) {
      host_->Send(first.operation ? first.operation->reply() : first.reply);
    }
    slots_.pop_front();
    ++first_place_;
  }
}

void Pipeline::Abandon() {
  abandoned_ = true;
  Resume();
}

bool Pipeline::Advance(Slot& first) {
  if (!first.operation) {
    return true;
  }
  const Operation::State state = first.operation->state();
  if (state == Operation::State::kAsking) {
    return false;
  }
  if (abandoned_ && !first.operation->has_writes_to_come()) {
    next_round_.Stop();
    return true;
  }
  if (state == Operation::State::kDone) {
    return AdvanceDone(first);
  }
  if (state == Operation::State::kReady) {
    // Only the first goes on to further rounds, so only one reply grows. Each waits for the next
    // turn, since a replica on this very loop would answer them all within this one.
    if (!next_round_.running()) {
      next_round_.Start({}, [this] { RunRound(slots_.front()); });
    }
  } else if (host_->HasRoomForReply(first.operation->wanted_bytes(), /*next=*/true)) {
    first.reserved_bytes = first.operation->wanted_bytes();
    RunRound(first);
  } else {
    PostponeReads();
  }
  return false;
}

// A read that waited for the disk, or was asked again, may have seen more than a later read of the
// same row. That one is asked again once it is the first, when nothing can have seen more.
bool Pipeline::AdvanceDone(Slot& first) {
  Operation& done = *first.operation;
  if (done.writes() && !ReturnsValue(done)) {
    return true;
  }
  if (done.footprint().IsStale()) {
    done.Postpone();
    RunRound(first);
    return false;
  }
  usual_reply_bytes_ = std::max(usual_reply_bytes_ - usual_reply_bytes_ / 8, done.kept_bytes());
  if (done.writes()) {
    return true;
  }
  const uint64_t row = first.only_row;
  for (auto later = slots_.begin() + 1, end = slots_.end(); later != end; ++later) {
    if ((later->only_row == row || later->only_row == 0 || row == 0) && later->operation) {
      later->operation->footprint().Follow(done.footprint());
    }
  }
  return true;
}

// Connections that all held later answers while their first waited for room would wait for ever.
void Pipeline::PostponeReads() {
  for (Slot& slot : slots_) {
    if (slot.operation && slot.operation->state() != Operation::State::kAsking &&
        slot.operation->kept_bytes() > kSmallReplyBytes) {
      slot.operation->Postpone();
      Charge(slot);
    }
  }
}

}  // namespace spinnaker::resp
