#pragma once

#include <cstdint>
#include <optional>
#include <span>
#include <string_view>

#include "engine/log/layout.h"

// A batch is one write: a header, entries, and zeros up to a whole block.
namespace spinnaker::wal {

inline constexpr size_t kBatchHeaderBytes = 48;

struct BatchHeader {
  uint32_t payload_bytes = 0;

  bool ends_segment = false;  // The rest of the segment is unused.
  Session session = 0;
  Position position = 0;
  Position forced = 0;  // A mark: all before it was durable when this batch was submitted.
};

struct Batch {
  BatchHeader header;
  std::string_view payload;
};

// Seals and checks the batches of one log. `offset` is always a batch's place on the device.
class BatchCodec {
 public:
  explicit BatchCodec(const Superblock& superblock);

  [[nodiscard]] const Geometry& geometry() const { return geometry_; }

  [[nodiscard]] size_t SizeOf(const BatchHeader& header) const {
    return RoundUp(kBatchHeaderBytes + header.payload_bytes, geometry_.block_bytes);
  }

  // Where the next batch goes.
  [[nodiscard]] Position After(const BatchHeader& header) const {
    return header.position +
           (header.ends_segment ? geometry_.BytesLeft(header.position) : SizeOf(header));
  }

  // Writes the header and the padding around the payload that `batch` already holds.
  void Seal(const BatchHeader& header, uint64_t offset, char* batch) const {
    SealPayload(header, batch);
    SealHeader(header, offset, batch);
  }

  // The same in two steps. The first is the slow one, and needs only the payload's size.
  void SealPayload(const BatchHeader& header, char* batch) const;
  void SealHeader(const BatchHeader& header, uint64_t offset, char* batch) const;

  // A header has a checksum of its own, so its mark counts even when its payload is torn.
  [[nodiscard]] std::optional<BatchHeader> ParseHeader(std::string_view bytes,
                                                       uint64_t offset) const;
  [[nodiscard]] std::optional<Batch> Parse(std::string_view bytes, uint64_t offset) const;

 private:
  Geometry geometry_;
  uint64_t seed_;
};

}  // namespace spinnaker::wal
