#include "consensus/range/shipping.h"

#include <utility>

#include "engine/base/logging.h"
#include "engine/base/rare_path.h"

namespace spinnaker {
namespace {

using ParcelKind = Parcel::Kind;

// In multiples of the silence time-out. It must cover a flush and an install.
constexpr int kMaxShipmentPause = 60;

// Of a shard's shipments to one node. Their windows together leave the link room for proposals.
constexpr int kMaxShipmentsAtOnce = 4;

}  // namespace

Shipping::Shipping(const ShardContext& shard, RangeId range, Replica& replica, Store& store,
                   Installed installed, Task touch)
    : shard_(shard),
      range_(range),
      replica_(replica),
      store_(store),
      installed_(std::move(installed)),
      touch_(std::move(touch)) {}

void Shipping::Post(const Waybill& waybill, ParcelKind kind, std::string_view contents) {
  shard_.peers->Send(waybill.peer, range_, Parcel{waybill.epoch, waybill.shipment, kind, contents});
}

bool Shipping::MayShipTo(NodeId follower) const {
  return shard_.berths[follower].use_count() <= kMaxShipmentsAtOnce;
}

void Shipping::Ship(NodeId follower, Sequence since, bool full) {
  const std::string name = shard_.view->NameOf(follower);
  Info("range {}: shipping SSTables to {}, {}", Raw(range_), name,
       full ? "which needs a full set" : "which is further behind than the log reaches");
  const Waybill waybill{follower, replica_.promised(), ++shipped_count_};
  // The store may call a copy of this.
  auto send = [this, waybill,
               kind = std::make_shared<ParcelKind>(ParcelKind::kFirst)](std::string_view message) {
    Post(waybill, std::exchange(*kind, ParcelKind::kNext), message);
  };
  auto failed = [this, waybill, name](const Error& error) {
    Warn("range {}: the shipment to {} failed: {}", Raw(range_), name, error.message);
    Post(waybill, ParcelKind::kAbandoned);
    EndSending(waybill.peer, false);
  };
  std::shared_ptr<char>& berth = shard_.berths[follower];
  if (!berth) {
    berth = std::make_shared<char>();
  }
  sending_[follower] = {waybill, store_.Ship(since, full, send, failed), shard_.loop.Now(), berth};
}

void Shipping::EndSending(NodeId follower, bool installed) {
  replica_.OnShipmentEnded(follower, installed);
  touch_();
  sending_.erase(follower);
}

void Shipping::OnParcel(NodeId from, const Parcel& parcel) {
  const Waybill waybill{from, parcel.epoch, parcel.shipment};
  if (const auto found = sending_.find(from);
      found != sending_.end() && found->second.waybill == waybill) {
    if (parcel.kind == ParcelKind::kReply) {
      found->second.moved_at = shard_.loop.Now();
      found->second.shipment->OnMessage(parcel.contents);
    } else {
      EndSending(from, parcel.kind == ParcelKind::kInstalled);
    }
    return;
  }

  if (parcel.kind == ParcelKind::kFirst) {
    StartReceiving(waybill);
  }
  if (!receiving_ || receiving_->waybill != waybill) {
    return;
  }
  if (parcel.kind == ParcelKind::kAbandoned) {
    receiving_.reset();
  } else {
    receiving_->moved_at = shard_.loop.Now();
    receiving_->shipment->OnMessage(parcel.contents);
  }
}

void Shipping::StartReceiving(const Waybill& waybill) {
  if (!replica_.Follows(waybill.peer, waybill.epoch) || replica_.installing()) {
    Post(waybill, ParcelKind::kAbandoned);
    return;
  }
  receiving_.reset();
  auto send = [this, waybill](std::string_view message) {
    Post(waybill, ParcelKind::kReply, message);
  };
  receiving_ = {waybill, store_.Receive(send, [this](const Result<Lsn>& ready) { Install(ready); }),
                shard_.loop.Now()};
}

void Shipping::AbandonReceiving() {
  if (receiving_) {
    SPIN_RARE("shipping.abandoned");
    Post(receiving_->waybill, ParcelKind::kAbandoned);
    receiving_.reset();
  }
}

void Shipping::Install(const Result<Lsn>& ready) {
  if (!ready) {
    Warn("range {}: cannot receive a shipment: {}", Raw(range_), ready.error().message);
  }
  if (!ready || !replica_.BeginInstall(*ready)) {
    AbandonReceiving();
    return;
  }
  store_.Install(
      lifetime_.Bind([this, waybill = receiving_->waybill, lsn = *ready](const Status& done) {
        if (done) {
          Info("range {}: installed SSTables up to LSN {}", Raw(range_), ToString(lsn));
          ++installed_count_;
        } else {
          Warn("range {}: cannot install a shipment: {}", Raw(range_), done.error().message);
        }
        installed_(done ? std::optional(lsn) : std::nullopt);
        // The leader hears of the end only after the replica's new state.
        replica_.Transmit(shard_.loop.Now());
        Post(waybill, done ? ParcelKind::kInstalled : ParcelKind::kAbandoned);
      }));
  receiving_.reset();
}

void Shipping::Tick(Instant now) {
  const Instant oldest = now - kMaxShipmentPause * shard_.options.replica.silence;
  if (receiving_ && receiving_->moved_at < oldest) {
    AbandonReceiving();
  }
  for (const auto& [follower, end] : sending_) {
    if (end.moved_at < oldest) {
      Post(end.waybill, ParcelKind::kAbandoned);
      EndSending(follower, false);
      return;
    }
  }
}

void Shipping::OnLinkLost(NodeId peer) {
  sending_.erase(peer);
  if (receiving_ && receiving_->waybill.peer == peer) {
    AbandonReceiving();
  }
}

void Shipping::OnRoleChanged() {
  sending_.clear();
  AbandonReceiving();
}

}  // namespace spinnaker
