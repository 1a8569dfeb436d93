#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <string>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/store/inbox.h"
#include "engine/store/ship_protocol.h"

namespace spinnaker {

// The receiving end of one attempt at a shipment.
class ShipReceiver final : public Shipment {
 public:
  ShipReceiver(Loop& loop, Inbox& inbox, Send send, std::function<void(Result<Lsn>)> ready);

  void OnMessage(std::string_view message) override;

 private:
  Status Handle(std::string_view bytes);
  Status OnOfferChunk(const ShipMessage& chunk);
  Status OnTableChunk(const ShipMessage& chunk);
  void OnPrepared(std::vector<ShipMessage::Position> wants);
  void Reply(const ShipMessage& message);
  void Finish(const Status& status);

  Loop* loop_;
  Inbox* inbox_;
  Send send_;
  std::function<void(Result<Lsn>)> ready_;

  std::string offer_bytes_;
  std::shared_ptr<const Offer> offer_;
  std::vector<const Manifest::Listing*> tables_;
  std::deque<ShipMessage::Position> wants_;  // The first is what the next chunk must be.
  uint64_t unwritten_bytes_ = 0;
  bool over_ = false;
  Lifetime lifetime_;
};

}  // namespace spinnaker
