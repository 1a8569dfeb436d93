#pragma once

#include <deque>
#include <functional>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/store/catalog.h"
#include "engine/store/shard_resources.h"
#include "engine/store/ship_protocol.h"
#include "engine/store/write_buffer.h"

namespace spinnaker {

// The sending end of a shipment. It holds its tables open, so merges may go on meanwhile.
class ShipSender final : public Shipment {
 public:
  ShipSender(ShardResources& shard, Catalog& catalog, Send send, std::function<void(Error)> failed);
  ~ShipSender() override;

  void Start(WriteBuffer& buffer, Sequence since, bool full);
  void OnMessage(std::string_view message) override;

 private:
  struct Items {
    std::string offer;
    std::vector<TablePtr> tables;

    [[nodiscard]] uint64_t SizeOf(uint64_t item) const;
  };

  void Prepare(Sequence since, bool full);
  Status Handle(std::string_view bytes);
  void SendNext();
  void Pace(size_t bytes);
  void GiveUp(Error error);

  ShardResources* shard_;
  Catalog* catalog_;
  Send send_;
  std::function<void(Error)> failed_;
  size_t chunk_bytes_;

  std::shared_ptr<const Items> items_;
  std::deque<ShipMessage::Position> queue_;  // The first is being sent.
  bool asked_ = false;
  uint64_t verified_item_ = ShipMessage::kOfferItem;
  bool reading_ = false;
  uint64_t unacked_bytes_ = 0;
  bool over_ = false;
  Timer pause_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
