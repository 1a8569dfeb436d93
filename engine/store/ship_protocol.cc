#include "engine/store/ship_protocol.h"

#include <set>

#include "engine/base/coding.h"
#include "engine/base/envelope.h"

namespace spinnaker {
namespace {

constexpr Envelope kShipEnvelope{"SPINSHIP", 1, "shipment message"};
constexpr std::string_view kFromPeer = "from a peer";

}  // namespace

std::string Offer::Encode() const {
  std::string bytes;
  Encoder(bytes).Varint(full).Varint(since).Append(manifest.Encode());
  return bytes;
}

Result<Offer> Offer::Decode(std::string_view bytes) {
  Decoder in(bytes);
  Offer offer{in.Varint<bool>(), in.Varint()};
  SPIN_ASSIGN(offer.manifest, Manifest::Decode(in.rest(), kFromPeer));
  std::set<Uuid> ids;
  for (const Manifest::Listing* table : offer.Tables()) {
    if (!ids.insert(table->info.id).second || table->file_number != ids.size()) {
      return Fail(kShipEnvelope.Malformed(kFromPeer));
    }
  }
  return offer;
}

std::vector<const Manifest::Listing*> Offer::Tables() const {
  std::vector<const Manifest::Listing*> tables;
  for (const auto& run : manifest.runs) {
    for (const Manifest::Listing& listing : run) {
      tables.push_back(&listing);
    }
  }
  return tables;
}

std::string ShipMessage::Encode() const {
  std::string body;
  Encoder out(body);
  out.Varint(kind).Varint(position.item).Varint(position.offset).Varint(size).Varint(wants.size());
  for (const Position& want : wants) {
    out.Varint(want.item).Varint(want.offset);
  }
  out.Append(bytes);
  return kShipEnvelope.Seal(body);
}

Result<ShipMessage> ShipMessage::Decode(std::string_view bytes) {
  SPIN_ASSIGN(const std::string_view body, kShipEnvelope.Open(bytes, kFromPeer));
  Decoder in(body);
  ShipMessage message{in.Choice(Kind::kWant), {in.Varint(), in.Varint()}, in.Varint()};
  for (size_t left = in.Count(); left > 0 && in.ok(); --left) {
    message.wants.push_back({in.Varint(), in.Varint()});
  }
  message.bytes = in.rest();
  if (!in.ok()) {
    return Fail(kShipEnvelope.Malformed(kFromPeer));
  }
  return message;
}

Error UnexpectedShipMessage() {
  return {Code::kInvalid, "a peer sent a shipment message out of turn; the shipment must restart"};
}

}  // namespace spinnaker
