#include "engine/store/ship_sender.h"

#include <algorithm>
#include <utility>

#include "engine/store/background.h"
#include "engine/store/table_set.h"
#include "engine/table/block_walker.h"

namespace spinnaker {
namespace {

constexpr size_t kChunksInWindow = 8;

}  // namespace

uint64_t ShipSender::Items::SizeOf(uint64_t item) const {
  return item == ShipMessage::kOfferItem ? offer.size() : tables[item - 1]->file_bytes();
}

ShipSender::ShipSender(ShardResources& shard, Catalog& catalog, Send send,
                       std::function<void(Error)> failed)
    : shard_(&shard),
      catalog_(&catalog),
      send_(std::move(send)),
      failed_(std::move(failed)),
      chunk_bytes_(std::clamp<size_t>(shard.options.ship_chunk_bytes, 1,
                                      kMaxShipWindowBytes / kChunksInWindow)),
      pause_(shard.loop) {}

ShipSender::~ShipSender() { Discard(shard_->loop, std::move(items_)); }

void ShipSender::Start(WriteBuffer& buffer, Sequence since, bool full) {
  buffer.Flush(lifetime_.Bind([this, since, full](const Status& flushed) {
    if (!flushed) {
      GiveUp(flushed.error());
    } else if (catalog_->damage()) {
      GiveUp(*catalog_->damage());
    } else {
      Prepare(since, full);
    }
  }));
}

void ShipSender::Prepare(Sequence since, bool full) {
  InBackground(
      shard_->loop, Lane::kBulk, lifetime_,
      [contents = catalog_->contents(), since, full] {
        TableSet table_set = ChooseTableSet(*contents, since, full);
        return std::make_shared<const Items>(
            Items{table_set.offer.Encode(), std::move(table_set.tables)});
      },
      [this](std::shared_ptr<const Items> items) {
        items_ = std::move(items);
        queue_.push_back({ShipMessage::kOfferItem, 0});
        SendNext();
      });
}

void ShipSender::OnMessage(std::string_view message) {
  if (over_) {
    return;
  }
  if (const Status handled = Handle(message); handled) {
    SendNext();
  } else {
    GiveUp(handled.error());
  }
}

Status ShipSender::Handle(std::string_view bytes) {
  SPIN_ASSIGN(const ShipMessage message, ShipMessage::Decode(bytes));
  if (message.kind == ShipMessage::Kind::kAck && message.size <= unacked_bytes_) {
    unacked_bytes_ -= message.size;
    return {};
  }
  if (message.kind != ShipMessage::Kind::kWant || !items_ || !queue_.empty() ||
      std::exchange(asked_, true)) {
    return Fail(UnexpectedShipMessage());
  }
  for (const ShipMessage::Position& want : message.wants) {
    if (want.item == ShipMessage::kOfferItem || want.item > items_->tables.size() ||
        want.offset >= items_->SizeOf(want.item) || queue_.size() == items_->tables.size()) {
      return Fail(UnexpectedShipMessage());
    }
    queue_.push_back(want);
  }
  return {};
}

void ShipSender::SendNext() {
  if (reading_ || pause_.running() || queue_.empty() ||
      unacked_bytes_ + chunk_bytes_ > kChunksInWindow * chunk_bytes_) {
    return;
  }
  reading_ = true;
  const ShipMessage::Position position = queue_.front();
  const uint64_t item_size = items_->SizeOf(position.item);
  const size_t size = std::min<uint64_t>(chunk_bytes_, item_size - position.offset);
  const bool verify = std::exchange(verified_item_, position.item) != position.item;

  auto work = [items = items_, position, item_size, size, verify]() -> Result<std::string> {
    ByteBuffer chunk;
    if (position.item == ShipMessage::kOfferItem) {
      chunk.Assign(std::string_view(items->offer).substr(position.offset, size));
    } else {
      // The receiver would refuse a damaged table too, but only this end can have it repaired.
      const Table& table = *items->tables[position.item - 1];
      if (verify) {
        SPIN_TRY(VerifyChecksums(table));
      }
      SPIN_TRY(table.Read(position.offset, size, chunk));
    }
    return ShipMessage{ShipMessage::Kind::kChunk, position, item_size, chunk.view()}.Encode();
  };
  InBackground(shard_->loop, Lane::kBulk, lifetime_, std::move(work),
               [this, item_size, size](const Result<std::string>& message) {
                 reading_ = false;
                 if (!message) {
                   catalog_->Suspect(message.error());
                   return GiveUp(message.error());
                 }
                 unacked_bytes_ += size;
                 queue_.front().offset += size;
                 if (queue_.front().offset == item_size) {
                   queue_.pop_front();
                 }
                 Pace(size);
                 const Send send = send_;  // It may destroy this.
                 send(*message);
               });
}

// All the shipments of a shard share the rate. The time to read a chunk counts towards its cost.
void ShipSender::Pace(size_t bytes) {
  const Instant now = shard_->loop.Now();
  const uint64_t rate = shard_->options.ship_bytes_per_second;
  const Duration cost(rate == 0 ? 0 : bytes * std::nano::den / rate);
  Instant& resumes = shard_->shipping_resumes;
  resumes = std::max(resumes, now - cost) + cost;
  pause_.Start(resumes - now, [this] { SendNext(); });
}

void ShipSender::GiveUp(Error error) {
  over_ = true;
  pause_.Stop();
  lifetime_.Renew();
  Discard(shard_->loop, std::move(items_));
  shard_->loop.Defer(
      lifetime_.Bind([failed = std::move(failed_), error = std::move(error)] { failed(error); }));
}

}  // namespace spinnaker
