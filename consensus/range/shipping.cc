#include "consensus/range/shipping.h"

#include <utility>

#include "engine/base/logging.h"
#include "engine/base/rare_path.h"

namespace spinnaker {
namespace {

using ChunkKind = ShipmentChunk::Kind;

// In multiples of the silence time-out. It must cover a flush and an install.
constexpr int kMaxShipmentPause = 60;

// Of a shard's shipments to one node. Their windows together leave the link room for proposals.
constexpr int kMaxShipmentsAtOnce = 4;

}  // namespace

void Shipping::Post(const Header& header, ChunkKind kind, std::string_view contents) {
  range_.environment.peers->Send(header.peer, range_.id,
                                 ShipmentChunk{header.epoch, header.shipment, kind, contents});
}

bool Shipping::MayShipTo(NodeId follower) const {
  return range_.environment.slots[follower].use_count() <= kMaxShipmentsAtOnce;
}

void Shipping::Ship(NodeId follower, Sequence since, bool full) {
  const std::string name = range_.view().NameOf(follower);
  Info("range {}: shipping SSTables to {}, {}", Raw(range_.id), name,
       full ? "which needs a full set" : "which is further behind than the log reaches");
  const Header header{follower, range_.replica.promised(), ++shipped_count_};
  // The store may call a copy of this.
  auto send = [this, header,
               kind = std::make_shared<ChunkKind>(ChunkKind::kFirst)](std::string_view message) {
    Post(header, std::exchange(*kind, ChunkKind::kNext), message);
  };
  auto failed = [this, header, name](const Error& error) {
    Warn("range {}: the shipment to {} failed: {}", Raw(range_.id), name, error.message);
    Post(header, ChunkKind::kAbandoned);
    EndSending(header.peer, false);
  };
  std::shared_ptr<char>& slot = range_.environment.slots[follower];
  if (!slot) {
    slot = std::make_shared<char>();
  }
  sending_[follower] = {header, range_.store->Ship(since, full, send, failed), range_.loop().Now(),
                        slot};
}

void Shipping::EndSending(NodeId follower, bool installed) {
  range_.replica.OnShipmentEnded(follower, installed);
  range_.touch();
  sending_.erase(follower);
}

void Shipping::OnChunk(NodeId from, const ShipmentChunk& chunk) {
  const Header header{from, chunk.epoch, chunk.shipment};
  if (const auto found = sending_.find(from);
      found != sending_.end() && found->second.header == header) {
    if (chunk.kind == ChunkKind::kReply) {
      found->second.moved_at = range_.loop().Now();
      found->second.shipment->OnMessage(chunk.contents);
    } else {
      EndSending(from, chunk.kind == ChunkKind::kInstalled);
    }
    return;
  }

  if (chunk.kind == ChunkKind::kFirst) {
    StartReceiving(header);
  }
  if (!receiving_ || receiving_->header != header) {
    return;
  }
  if (chunk.kind == ChunkKind::kAbandoned) {
    receiving_.reset();
  } else {
    receiving_->moved_at = range_.loop().Now();
    receiving_->shipment->OnMessage(chunk.contents);
  }
}

void Shipping::StartReceiving(const Header& header) {
  if (!range_.replica.Follows(header.peer, header.epoch) || range_.replica.installing()) {
    Post(header, ChunkKind::kAbandoned);
    return;
  }
  receiving_.reset();
  auto send = [this, header](std::string_view message) {
    Post(header, ChunkKind::kReply, message);
  };
  receiving_ = {header,
                range_.store->Receive(send, [this](const Result<Lsn>& ready) { Install(ready); }),
                range_.loop().Now()};
}

void Shipping::AbandonReceiving() {
  if (receiving_) {
    SPIN_RARE("shipping.abandoned");
    Post(receiving_->header, ChunkKind::kAbandoned);
    receiving_.reset();
  }
}

void Shipping::Install(const Result<Lsn>& ready) {
  if (!ready) {
    Warn("range {}: cannot receive a shipment: {}", Raw(range_.id), ready.error().message);
  }
  if (!ready || !range_.replica.BeginInstall(*ready)) {
    AbandonReceiving();
    return;
  }
  range_.store->Install(
      lifetime_.Bind([this, header = receiving_->header, lsn = *ready](const Status& done) {
        if (done) {
          Info("range {}: installed SSTables up to LSN {}", Raw(range_.id), ToString(lsn));
          ++installed_count_;
        } else {
          Warn("range {}: cannot install a shipment: {}", Raw(range_.id), done.error().message);
        }
        state_.OnInstalled(done ? std::optional(lsn) : std::nullopt);
        // The leader hears of the end only after the replica's new state.
        range_.replica.Transmit(range_.loop().Now());
        Post(header, done ? ChunkKind::kInstalled : ChunkKind::kAbandoned);
      }));
  receiving_.reset();
}

void Shipping::Tick(Instant now) {
  const Instant oldest = now - kMaxShipmentPause * range_.silence();
  if (receiving_ && receiving_->moved_at < oldest) {
    AbandonReceiving();
  }
  for (const auto& [follower, end] : sending_) {
    if (end.moved_at < oldest) {
      Post(end.header, ChunkKind::kAbandoned);
      EndSending(follower, false);
      return;
    }
  }
}

void Shipping::OnLinkLost(NodeId peer) {
  sending_.erase(peer);
  if (receiving_ && receiving_->header.peer == peer) {
    AbandonReceiving();
  }
}

void Shipping::OnRoleChanged() {
  sending_.clear();
  AbandonReceiving();
}

}  // namespace spinnaker
