#include "engine/log/batch.h"

#include <cstring>
#include <string>

#include "engine/base/checksum.h"
#include "engine/base/coding.h"

namespace spinnaker::wal {
namespace {

constexpr uint32_t kBatchMagic = 0x31424C53;  // "SLB1"
constexpr size_t kPayloadChecksumAt = 32;
constexpr size_t kHeaderChecksumAt = 40;

uint64_t SeedOfLog(const Superblock& superblock) {
  std::string bytes;
  Encoder(bytes).Put(superblock.identity.id).Fixed(superblock.arrangement);
  return Checksum(bytes);
}

}  // namespace

BatchCodec::BatchCodec(const Superblock& superblock)
    : geometry_(superblock.geometry), seed_(SeedOfLog(superblock)) {}

void BatchCodec::SealPayload(const BatchHeader& header, char* batch) const {
  const size_t padded = SizeOf(header) - kBatchHeaderBytes;
  char* payload = batch + kBatchHeaderBytes;
  std::memset(payload + header.payload_bytes, 0, padded - header.payload_bytes);
  StoreFixed(batch + kPayloadChecksumAt, Checksum({payload, padded}));
}

void BatchCodec::SealHeader(const BatchHeader& header, uint64_t offset, char* batch) const {
  StoreFixed(batch, kBatchMagic);
  StoreFixed(batch + 4, header.payload_bytes);
  StoreFixed(batch + 8, static_cast<uint32_t>(header.ends_segment));
  StoreFixed(batch + 12, header.session);
  StoreFixed(batch + 16, header.position);
  StoreFixed(batch + 24, header.forced);
  StoreFixed(batch + kHeaderChecksumAt, Checksum({batch, kHeaderChecksumAt}, seed_ + offset));
}

std::optional<BatchHeader> BatchCodec::ParseHeader(std::string_view bytes, uint64_t offset) const {
  Decoder in(bytes);
  if (bytes.size() < kBatchHeaderBytes || in.Fixed<uint32_t>() != kBatchMagic ||
      LoadFixed<uint64_t>(bytes.data() + kHeaderChecksumAt) !=
          Checksum(bytes.substr(0, kHeaderChecksumAt), seed_ + offset)) {
    return std::nullopt;
  }
  const BatchHeader header{in.Fixed<uint32_t>(), in.Fixed<uint32_t>() != 0, in.Fixed<Session>(),
                           in.Fixed<Position>(), in.Fixed<Position>()};
  const uint64_t in_segment = (offset - geometry_.SlotOffset(0)) % geometry_.segment_bytes;
  if (header.position % geometry_.segment_bytes != in_segment || header.position > INT64_MAX ||
      header.forced > header.position || SizeOf(header) > geometry_.BytesLeft(header.position)) {
    return std::nullopt;
  }
  return header;
}

std::optional<Batch> BatchCodec::Parse(std::string_view bytes, uint64_t offset) const {
  const auto header = ParseHeader(bytes, offset);
  if (!header || SizeOf(*header) > bytes.size()) {
    return std::nullopt;
  }
  const auto padded = bytes.substr(kBatchHeaderBytes, SizeOf(*header) - kBatchHeaderBytes);
  if (Checksum(padded) != LoadFixed<uint64_t>(bytes.data() + kPayloadChecksumAt)) {
    return std::nullopt;
  }
  return Batch{*header, padded.substr(0, header->payload_bytes)};
}

}  // namespace spinnaker::wal
