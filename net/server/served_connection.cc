#include "net/server/served_connection.h"

#include <utility>

#include "net/protocol/framing.h"

namespace spinnaker {

ServedConnection::ServedConnection(ConnectionHost& host, ClientBudget::Tier tier, uint64_t id,
                                   std::unique_ptr<Stream> stream)
    : host_(&host),
      stream_(std::move(stream)),
      account_(host.budget, tier,
               [this] {
                 OnRoom();
                 Settle();
               }),
      id_(id) {}

size_t ServedConnection::OnInput(std::string_view bytes) {
  const auto self = shared_from_this();
  heard_since_tick_ = reading_ = true;
  paused_bytes_ = 0;
  const size_t taken = Take(bytes);
  reading_ = false;
  paused_bytes_ = held_back_ ? bytes.size() - taken : 0;
  Settle();
  return taken;
}

void ServedConnection::OnDrained() {
  account_.OnDrained();
  OnRoom();
  Settle();
}

void ServedConnection::HoldBack() {
  held_back_ = true;
  stream_->PauseInput(true);
}

void ServedConnection::Settle() {
  if (host_ == nullptr || reading_) {
    return;
  }
  if (stream_ == nullptr) {
    account_.Update({.working_bytes = working_bytes()});
    if (account_.held_bytes() == 0) {
      std::exchange(host_, nullptr)->Forget(id_);
    }
    return;
  }
  if (held_back_ && MayResume()) {
    held_back_ = false;
    stream_->PauseInput(false);
  }
  account_.Update(UsageWith(working_bytes()));
  if (!watched_ && NeedsTicks()) {
    watched_ = true;
    host_->Watch(shared_from_this());
  }
}

bool ServedConnection::Tick() {
  using Stall = ClientBudget::Account::Stall;
  if (stream_ == nullptr) {
    return false;
  }
  account_.Update(UsageWith(working_bytes()));
  const Stall stall = account_.Tick(kPulsePeriod, !held_back_, lingering());
  if (stall == Stall::kHoarding) {
    host_->Complain(stream_->peer(),
                    "cut off: it holds memory that others need, and is too slow to send its "
                    "request or to read its replies");
  }
  if (stall != Stall::kNone || !OnTick(std::exchange(heard_since_tick_, false))) {
    Close();
    return false;
  }
  OnRoom();
  Settle();
  watched_ = NeedsTicks();
  return watched_;
}

void ServedConnection::Close() {
  const auto self = shared_from_this();
  stream_.reset();
  account_.StopWaiting();
  OnClose();
  Settle();
}

void ServedConnection::CloseIfLapsed() {
  if (stream_ != nullptr && lapsed()) {
    host_->Complain(stream_->peer(), "closed: its user has been removed or changed");
    Close();
  }
}

void ServedConnection::Detach() {
  stream_.reset();
  account_.Close();
  host_ = nullptr;
}

}  // namespace spinnaker
