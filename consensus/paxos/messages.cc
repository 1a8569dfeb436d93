#include "consensus/paxos/messages.h"

#include "engine/base/coding.h"
#include "engine/base/record.h"

namespace spinnaker {
namespace {

// The first field of a frame is the message's index in PeerMessage.
enum class PeerMessageType : uint8_t { kPropose, kAck, kPoll, kAgree, kResign, kParcel, kStir };

std::string_view EncodeFields(const Propose& propose, Encoder& out) {
  out.Varint(propose.epoch).Varint(propose.beat).Fixed(propose.sent_at.time_since_epoch().count());
  out.Varint(propose.committed).Varint(propose.last).Varint(propose.first);
  out.Varint(propose.wants_ack).Put(propose.landmark).Varint(propose.rests);
  return propose.records;
}

std::string_view EncodeFields(const Ack& ack, Encoder& out) {
  out.Varint(ack.epoch).Varint(ack.beat).Fixed(ack.sent_at.time_since_epoch().count());
  out.Varint(ack.lease.count()).Varint(ack.committed).Varint(ack.matched).Varint(ack.forced);
  out.Varint(ack.gap).Varint(ack.busy).Varint(ack.sound).Varint(ack.damaged);
  out.Varint(ack.low_on_space).Varint(ack.rests).Varint(ack.max_record_bytes);
  return {};
}

std::string_view EncodeFields(const Poll& poll, Encoder& out) {
  out.Varint(poll.promised).Varint(poll.invites);
  return {};
}

std::string_view EncodeFields(const Agree& agree, Encoder& out) {
  out.Varint(agree.sound);
  return {};
}

std::string_view EncodeFields(const Resign& resign, Encoder& out) {
  out.Varint(resign.epoch).Varint(resign.successor).Varint(resign.bequest);
  return {};
}

std::string_view EncodeFields(const Parcel& parcel, Encoder& out) {
  out.Varint(parcel.epoch).Varint(parcel.shipment).Varint(parcel.kind);
  return parcel.contents;
}

std::string_view EncodeFields(const Stir& /*stir*/, Encoder& /*out*/) { return {}; }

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
    case PeerMessageType::kPoll:
      return Poll{in.Varint<Epoch>(), in.Varint<bool>()};
    case PeerMessageType::kAgree:
      return Agree{in.Varint<bool>()};
    case PeerMessageType::kResign:
      return Resign{in.Varint<Epoch>(), in.Varint<NodeId>(), in.Varint()};
    case PeerMessageType::kStir:
      return Stir{};
    case PeerMessageType::kParcel:
      break;
  }
  return Parcel{in.Varint<Epoch>(), in.Varint(), in.Choice(Parcel::Kind::kAbandoned), in.rest()};
}

}  // namespace

std::string_view EncodePeerMessage(RangeId range, const PeerMessage& message, std::string& head) {
  Encoder out(head);
  out.Varint(message.index()).Varint(range);
  return std::visit([&](const auto& fields) { return EncodeFields(fields, out); }, message);
}

std::optional<AddressedMessage> DecodePeerMessage(std::string_view frame) {
  Decoder in(frame);
  const PeerMessageType type = in.Choice(PeerMessageType::kStir);
  const AddressedMessage decoded{in.Varint<RangeId>(), DecodeFields(type, in)};
  return in.ok() ? std::optional(decoded) : std::nullopt;
}

}  // namespace spinnaker
