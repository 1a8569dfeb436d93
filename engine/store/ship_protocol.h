#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/result.h"
#include "engine/store/manifest.h"

// The messages of a shipment (docs/formats/manifest.md). The sender streams its offer, the receiver
// says which tables it lacks, and the sender streams those. No message names a file.
namespace spinnaker {

inline constexpr size_t kMaxOfferBytes = 256 * kMiB;
inline constexpr size_t kMaxShipWindowBytes = 32 * kMiB;

// The manifest numbers its tables from 1, in the order in which it lists them. No id is there
// twice.
struct Offer {
  [[nodiscard]] std::string Encode() const;
  static Result<Offer> Decode(std::string_view bytes);

  [[nodiscard]] std::vector<const Manifest::Listing*> Tables() const;

  bool full = false;
  Sequence since = 0;
  Manifest manifest;
};

struct ShipMessage {
  enum class Kind : uint8_t { kChunk = 0, kAck = 1, kWant = 2 };
  static constexpr uint64_t kOfferItem = 0;  // The other items are tables, by their numbers.

  struct Position {
    uint64_t item = 0;
    uint64_t offset = 0;
  };

  [[nodiscard]] std::string Encode() const;
  static Result<ShipMessage> Decode(std::string_view bytes);

  Kind kind = Kind::kChunk;
  Position position;            // Of a chunk.
  uint64_t size = 0;            // Of a chunk's whole item, or of the chunk that an ack is for.
  std::string_view bytes;       // Of a chunk.
  std::vector<Position> wants;  // Where each table that is wanted should start.
};

// What a message that makes no sense at this point is answered with.
[[nodiscard]] Error UnexpectedShipMessage();

}  // namespace spinnaker
