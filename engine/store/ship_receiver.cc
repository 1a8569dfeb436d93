#include "engine/store/ship_receiver.h"

#include <utility>

namespace spinnaker {

ShipReceiver::ShipReceiver(Loop& loop, Inbox& inbox, Send send,
                           std::function<void(Result<Lsn>)> ready)
    : loop_(&loop), inbox_(&inbox), send_(std::move(send)), ready_(std::move(ready)) {}

void ShipReceiver::OnMessage(std::string_view message) {
  if (over_) {
    return;
  }
  if (const Status handled = Handle(message); !handled) {
    Finish(handled);
  }
}

Status ShipReceiver::Handle(std::string_view bytes) {
  SPIN_ASSIGN(const ShipMessage chunk, ShipMessage::Decode(bytes));
  if (chunk.kind != ShipMessage::Kind::kChunk || chunk.bytes.empty() ||
      chunk.position.offset > chunk.size ||
      chunk.bytes.size() > chunk.size - chunk.position.offset) {
    return Fail(UnexpectedShipMessage());
  }
  return offer_ ? OnTableChunk(chunk) : OnOfferChunk(chunk);
}

Status ShipReceiver::OnOfferChunk(const ShipMessage& chunk) {
  if (chunk.position.item != ShipMessage::kOfferItem ||
      chunk.position.offset != offer_bytes_.size() || chunk.size > kMaxOfferBytes) {
    return Fail(UnexpectedShipMessage());
  }
  offer_bytes_.append(chunk.bytes);
  Reply({.kind = ShipMessage::Kind::kAck, .size = chunk.bytes.size()});
  if (offer_bytes_.size() < chunk.size) {
    return {};
  }

  SPIN_ASSIGN(Offer offer, Offer::Decode(std::exchange(offer_bytes_, {})));
  offer_ = std::make_shared<const Offer>(std::move(offer));
  tables_ = offer_->Tables();
  inbox_->SetReady(nullptr);
  auto wants = std::make_shared<std::vector<ShipMessage::Position>>();
  inbox_->Enqueue(
      [offer = offer_, own = inbox_->IntactContents(), wants](Staging& staging) -> Status {
        SPIN_ASSIGN(*wants, staging.Prepare(*offer, *own));
        return {};
      },
      lifetime_.Bind([this, wants](const Status& prepared) {
        if (prepared) {
          OnPrepared(std::move(*wants));
        } else {
          Finish(prepared);
        }
      }));
  return {};
}

void ShipReceiver::OnPrepared(std::vector<ShipMessage::Position> wants) {
  if (wants.empty()) {
    return Finish({});
  }
  wants_.assign(wants.begin(), wants.end());
  Reply({.kind = ShipMessage::Kind::kWant, .wants = std::move(wants)});
}

Status ShipReceiver::OnTableChunk(const ShipMessage& chunk) {
  const size_t size = chunk.bytes.size();
  if (wants_.empty() || chunk.position.item != wants_.front().item ||
      chunk.position.offset != wants_.front().offset ||
      unwritten_bytes_ + size > kMaxShipWindowBytes) {
    return Fail(UnexpectedShipMessage());
  }
  const TableInfo* const table = &tables_[chunk.position.item - 1]->info;
  if (chunk.size != table->FileBytes()) {
    return Fail(UnexpectedShipMessage());
  }
  wants_.front().offset += size;
  if (wants_.front().offset == chunk.size) {
    wants_.pop_front();
  }
  unwritten_bytes_ += size;
  inbox_->Enqueue([table = std::shared_ptr<const TableInfo>(offer_, table),
                   offset = chunk.position.offset, bytes = std::string(chunk.bytes)](
                      Staging& staging) { return staging.Append(*table, offset, bytes); },
                  lifetime_.Bind([this, size, last = wants_.empty()](const Status& written) {
                    unwritten_bytes_ -= size;
                    if (written && !last) {
                      Reply({.kind = ShipMessage::Kind::kAck, .size = size});
                    } else {
                      Finish(written);
                    }
                  }));
  return {};
}

// The owner may destroy this in either callback, so both run by themselves, from copies.
void ShipReceiver::Reply(const ShipMessage& message) {
  loop_->Defer(lifetime_.Bind([send = send_, bytes = message.Encode()] { send(bytes); }));
}

void ShipReceiver::Finish(const Status& status) {
  over_ = true;
  lifetime_.Renew();
  Result<Lsn> result;
  if (status) {
    inbox_->SetReady(offer_);
    result = offer_->manifest.flushed;
  } else {
    result = Fail(status.error());
  }
  loop_->Defer(lifetime_.Bind([ready = std::move(ready_), result] { ready(result); }));
}

}  // namespace spinnaker
