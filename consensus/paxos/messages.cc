#include "consensus/paxos/messages.h"

#include "engine/base/coding.h"
#include "engine/base/record.h"

namespace spinnaker {
namespace {

// The first field of a frame is the message's index in PeerMessage.
enum class PeerMessageType : uint8_t {
  kPropose,
  kAck,
  kPreVote,
  kPreVoteGrant,
  kResign,
  kChunk,
  kWake
};

std::string_view EncodeFields(const Propose& propose, Encoder& out) {
  out.Varint(propose.epoch).Varint(propose.beat).Fixed(propose.sent_at.time_since_epoch().count());
  out.Varint(propose.committed).Varint(propose.last).Varint(propose.first);
  out.Varint(propose.wants_ack).Put(propose.commit_hint).Varint(propose.quiescent);
  return propose.records;
}

std::string_view EncodeFields(const Ack& ack, Encoder& out) {
  out.Varint(ack.epoch).Varint(ack.beat).Fixed(ack.sent_at.time_since_epoch().count());
  out.Varint(ack.lease.count()).Varint(ack.committed).Varint(ack.matched).Varint(ack.forced);
  out.Varint(ack.gap).Varint(ack.busy).Varint(ack.sound).Varint(ack.damaged);
  out.Varint(ack.low_on_space).Varint(ack.quiescent).Varint(ack.max_record_bytes);
  return {};
}

std::string_view EncodeFields(const PreVote& pre_vote, Encoder& out) {
  out.Varint(pre_vote.promised).Varint(pre_vote.invites);
  return {};
}

std::string_view EncodeFields(const PreVoteGrant& grant, Encoder& out) {
  out.Varint(grant.sound);
  return {};
}

std::string_view EncodeFields(const Resign& resign, Encoder& out) {
  out.Varint(resign.epoch).Varint(resign.successor).Varint(resign.transfer_last);
  return {};
}

std::string_view EncodeFields(const ShipmentChunk& chunk, Encoder& out) {
  out.Varint(chunk.epoch).Varint(chunk.shipment).Varint(chunk.kind);
  return chunk.contents;
}

std::string_view EncodeFields(const Wake& /*wake*/, Encoder& /*out*/) { return {}; }

Instant DecodeInstant(Decoder& in) { return Instant(Duration(in.Fixed<int64_t>())); }

bool HasOrderlyRecords(const Propose& propose) {
  Lsn expected{Epoch{}, propose.first};
  for (std::string_view run = propose.records; !run.empty();) {
    const std::optional<RecordView> record = TakeRecord(run);
    if (!record || record->lsn().sequence != expected.sequence || record->lsn() < expected ||
        record->lsn().epoch > propose.epoch) {
      return false;
    }
    expected = {record->lsn().epoch, expected.sequence + 1};
  }
  return true;
}

PeerMessage DecodeFields(PeerMessageType type, Decoder& in) {
  switch (type) {
    case PeerMessageType::kPropose: {
      const Propose propose{in.Varint<Epoch>(), in.Varint(), DecodeInstant(in), in.Varint(),
                            in.Varint(),        in.Varint(), in.Varint<bool>(), in.GetLsn(),
                            in.Varint<bool>(),  in.rest()};
      if (!HasOrderlyRecords(propose)) {
        in.Reject();
      }
      return propose;
    }
    case PeerMessageType::kAck:
      return Ack{
          in.Varint<Epoch>(), in.Varint(),       DecodeInstant(in), Duration(in.Varint<int64_t>()),
          in.Varint(),        in.Varint(),       in.Varint(),       in.Varint<bool>(),
          in.Varint<bool>(),  in.Varint<bool>(), in.Varint<bool>(), in.Varint<bool>(),
          in.Varint<bool>(),  in.Varint()};
    case PeerMessageType::kPreVote:
      return PreVote{in.Varint<Epoch>(), in.Varint<bool>()};
    case PeerMessageType::kPreVoteGrant:
      return PreVoteGrant{in.Varint<bool>()};
    case PeerMessageType::kResign:
      return Resign{in.Varint<Epoch>(), in.Varint<NodeId>(), in.Varint()};
    case PeerMessageType::kWake:
      return Wake{};
    case PeerMessageType::kChunk:
      break;
  }
  return ShipmentChunk{in.Varint<Epoch>(), in.Varint(), in.Choice(ShipmentChunk::Kind::kAbandoned),
                       in.rest()};
}

}  // namespace

std::string_view EncodePeerMessage(RangeId range, const PeerMessage& message, std::string& head) {
  Encoder out(head);
  out.Varint(message.index()).Varint(range);
  return std::visit([&](const auto& fields) { return EncodeFields(fields, out); }, message);
}

std::optional<AddressedMessage> DecodePeerMessage(std::string_view frame) {
  Decoder in(frame);
  const PeerMessageType type = in.Choice(PeerMessageType::kWake);
  const AddressedMessage decoded{in.Varint<RangeId>(), DecodeFields(type, in)};
  return in.ok() ? std::optional(decoded) : std::nullopt;
}

}  // namespace spinnaker
