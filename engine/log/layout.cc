#include "engine/log/layout.h"

#include <fmt/core.h>

#include <algorithm>
#include <bit>
#include <cstring>

#include "engine/base/check.h"
#include "engine/base/coding.h"
#include "engine/base/envelope.h"
#include "engine/base/text.h"

namespace spinnaker::wal {
namespace {

constexpr Envelope kSuperblockEnvelope{"SPINWLOG", 1, "log"};
constexpr Envelope kAnchorEnvelope{"SPINANCH", 1, "log anchor"};

constexpr uint64_t kMinSegmentBytes = 16 * kKiB;
constexpr uint64_t kMaxSegmentBytes = 256 * kMiB;
constexpr size_t kMaxOwnerNameBytes = 400;  // Keeps a superblock within one sector.

// Only these two counts occur, so the second superblock can be found without the first.
constexpr uint32_t kSmallLogStreams = 3;
constexpr uint32_t kLargeLogStreams = 63;
constexpr uint64_t kLargeLogBytes = 8 * kMiB;

bool IsValidSegmentSize(uint64_t bytes) {
  return bytes >= kMinSegmentBytes && bytes <= kMaxSegmentBytes && bytes % kPageBytes == 0;
}

bool IsValidGeometry(const Geometry& geometry) {
  return std::has_single_bit(geometry.block_bytes) && geometry.block_bytes >= 512 &&
         geometry.block_bytes <= kPageBytes && IsValidSegmentSize(geometry.segment_bytes) &&
         geometry.segment_count >= kMinSegments &&
         (geometry.max_streams == kSmallLogStreams || geometry.max_streams == kLargeLogStreams);
}

AlignedBuffer SealPage(const Envelope& envelope, std::string_view body) {
  const std::string sealed = envelope.Seal(body);
  AlignedBuffer page(kPageBytes);
  SPIN_CHECK(sealed.size() <= page.size());
  std::fill(std::copy(sealed.begin(), sealed.end(), page.data()), page.data() + page.size(), 0);
  return page;
}

Result<std::string> ReadPage(BlockDevice& device, uint64_t offset) {
  const AlignedBuffer page(kPageBytes);
  SPIN_TRY(ReadOrZeros(device, offset, {page.data(), page.size()}));
  return std::string(page.data(), page.size());
}

Status WritePageTwice(BlockDevice& device, const AlignedBuffer& page, uint64_t first,
                      uint64_t second) {
  for (const uint64_t offset : {first, second}) {
    SPIN_TRY(device.WriteNow(offset, {page.data(), page.size()}));
    SPIN_TRY(device.FlushNow());
  }
  return {};
}

AlignedBuffer SuperblockPage(const Superblock& superblock) {
  const LogIdentity& identity = superblock.identity;
  const Geometry& whole = superblock.whole;
  std::string body;
  Encoder out(body);
  out.Fixed(superblock.serial).Put(identity.id).Fixed(whole.block_bytes).Fixed(whole.segment_bytes);
  out.Fixed(whole.segment_count).Fixed(whole.max_streams).Fixed(superblock.geometry.streams);
  out.Fixed(superblock.arrangement).Fixed(superblock.carried).Varint(identity.owner.has_value());
  if (identity.owner) {
    out.Put(identity.owner->directory).Bytes(identity.owner->node_name);
  }
  return SealPage(kSuperblockEnvelope, body);
}

Result<Superblock> ReadSuperblockAt(BlockDevice& device, uint64_t offset) {
  const Error absent{Code::kNotFound, device.path() + " holds no Spinnaker log"};
  SPIN_ASSIGN(const std::string page, ReadPage(device, offset));
  if (!page.starts_with(kSuperblockEnvelope.magic)) {
    return Fail(absent);
  }
  SPIN_ASSIGN(const std::string_view body, kSuperblockEnvelope.Open(page, device.path()));
  Decoder in(body);
  Superblock found{in.Fixed<uint64_t>(), {in.GetUuid()}};
  found.whole = {in.Fixed<uint32_t>(), in.Fixed<uint32_t>(), in.Fixed<uint32_t>(),
                 in.Fixed<uint32_t>()};
  const auto streams = in.Fixed<uint32_t>();
  found.arrangement = in.Fixed<uint32_t>();
  found.carried = in.Fixed<uint32_t>();
  if (in.Varint<bool>()) {
    found.identity.owner = LogOwner{in.GetUuid(), std::string(in.Bytes())};
  }
  if (!in.ok() || !IsValidGeometry(found.whole) || !SplitGeometry(found.whole, streams, "") ||
      (offset != 0 && offset != found.whole.SuperblockOffset(1))) {
    return Fail(kSuperblockEnvelope.Malformed(device.path()));
  }
  found.geometry = *SplitGeometry(found.whole, streams, "");
  return found;
}

std::optional<Anchor> DecodeAnchor(std::string_view page, const Superblock& superblock) {
  const auto body = kAnchorEnvelope.Open(page, "");
  if (!body) {
    return std::nullopt;
  }
  Decoder in(*body);
  const Uuid log = in.GetUuid();
  const Anchor anchor{in.Fixed<uint64_t>(), in.Fixed<Session>(), in.Fixed<Position>(),
                      in.Fixed<Session>(),  in.Fixed<Slot>(),    in.Fixed<Generation>(),
                      in.Fixed<Position>(), in.Varint<bool>()};
  if (!in.ok() || log != superblock.identity.id || anchor.tail == 0 ||
      anchor.tail > superblock.geometry.GenerationOf(anchor.forced) ||
      anchor.slot_limit > superblock.geometry.segment_count) {
    return std::nullopt;
  }
  return anchor;
}

}  // namespace

Result<Geometry> PlanGeometry(uint64_t size_bytes, uint64_t segment_bytes, uint32_t block_bytes) {
  if (segment_bytes == 0) {
    segment_bytes =
        std::clamp<uint64_t>(std::bit_floor(size_bytes / 32), kMinSegmentBytes, 32 * kMiB);
  }
  if (!IsValidSegmentSize(segment_bytes)) {
    return Fail(
        Code::kInvalid,
        fmt::format("a log segment cannot be {} bytes; choose a multiple of 4KiB from {} to {}",
                    segment_bytes, FormatSize(kMinSegmentBytes), FormatSize(kMaxSegmentBytes)));
  }
  Geometry geometry{block_bytes, static_cast<uint32_t>(segment_bytes), kMinSegments,
                    size_bytes < kLargeLogBytes ? kSmallLogStreams : kLargeLogStreams};
  if (size_bytes < geometry.size_bytes()) {
    return Fail(
        Code::kInvalid,
        fmt::format("a log of {} is too small for {} segments of {}; make it larger, or its "
                    "segments smaller",
                    FormatSize(size_bytes), kMinSegments, FormatSize(segment_bytes)));
  }
  geometry.segment_count = static_cast<uint32_t>(
      std::min<uint64_t>((size_bytes - geometry.SlotOffset(0)) / segment_bytes, UINT32_MAX));
  return geometry;
}

std::string Describe(const LogOwner& owner) {
  return owner.node_name.empty() ? "a standalone node" : "node " + Printable(owner.node_name);
}

Result<Geometry> SplitGeometry(const Geometry& whole, size_t streams, std::string_view path) {
  if (streams == 0 || streams > whole.max_streams) {
    return Fail(Code::kInvalid, fmt::format("log {} has room for 1 to {} shards, not {}", path,
                                            whole.max_streams, streams));
  }
  constexpr uint32_t kAmpleSegments = 30;
  Geometry part = whole;
  while (part.segment_count / streams < std::min(whole.segment_count, kAmpleSegments) &&
         IsValidSegmentSize(part.segment_bytes / 2)) {
    part.segment_bytes /= 2;
    part.segment_count *= 2;
  }
  part.streams = static_cast<uint32_t>(streams);
  part.segment_count /= part.streams;
  if (part.segment_count < kMinSegments) {
    return Fail(
        Code::kInvalid,
        fmt::format("log {} is too small for {} shards; lower --shards, or use a larger log", path,
                    streams));
  }
  return part;
}

Result<Copies<Superblock>> ReadSuperblock(BlockDevice& device, CutShort cut_short) {
  Copies<Superblock> copies;
  std::optional<Error> failure;
  for (const uint64_t offset :
       {uint64_t{0}, Geometry{.max_streams = kSmallLogStreams}.SuperblockOffset(1),
        Geometry{.max_streams = kLargeLogStreams}.SuperblockOffset(1)}) {
    if (copies.newest && offset != copies.newest->geometry.SuperblockOffset(1)) {
      continue;
    }
    auto found = ReadSuperblockAt(device, offset);
    if (found) {
      copies.Offer(offset == 0 ? 0 : 1, *std::move(found));
    } else if (found.error().code == Code::kInvalid) {
      return Fail(found.error());
    } else if (!failure || failure->code == Code::kNotFound) {
      failure = found.error();
    }
  }
  if (!copies.newest) {
    return Fail(*failure);
  }
  if (const uint64_t size = copies.newest->geometry.size_bytes();
      size > device.size_bytes() && cut_short == CutShort::kRefuse) {
    return Fail(Code::kCorrupt, fmt::format("log {} is damaged: it is cut short, at {} of {} bytes",
                                            device.path(), device.size_bytes(), size));
  }
  return copies;
}

Copies<Anchor> ReadAnchor(BlockDevice& device, const Superblock& superblock) {
  Copies<Anchor> copies;
  for (size_t copy = 0; copy < 2; ++copy) {
    const auto page = ReadPage(device, superblock.geometry.AnchorOffset(copy));
    if (const auto anchor = page ? DecodeAnchor(*page, superblock) : std::nullopt) {
      copies.Offer(copy, *anchor);
    }
  }
  return copies;
}

Status WriteSuperblock(BlockDevice& device, const Superblock& superblock, size_t last_copy) {
  const Geometry& geometry = superblock.geometry;
  return WritePageTwice(device, SuperblockPage(superblock),
                        geometry.SuperblockOffset(1 - last_copy),
                        geometry.SuperblockOffset(last_copy));
}

Status WriteAnchor(BlockDevice& device, const Superblock& superblock, const Anchor& anchor,
                   size_t last_copy) {
  const Geometry& geometry = superblock.geometry;
  return WritePageTwice(device, AnchorPage(superblock.identity.id, anchor),
                        geometry.AnchorOffset(1 - last_copy), geometry.AnchorOffset(last_copy));
}

Status EraseLog(BlockDevice& device) {
  const uint64_t fixed_part = Geometry{.max_streams = kLargeLogStreams}.SlotOffset(0);
  SPIN_TRY(
      WriteZeros(device, 0, std::min(fixed_part, device.size_bytes() / kPageBytes * kPageBytes)));
  return device.FlushNow();
}

Status ReadOrZeros(BlockDevice& device, uint64_t offset, std::span<char> bytes) {
  const uint64_t end = device.size_bytes() / device.block_bytes() * device.block_bytes();
  const size_t there = std::min<uint64_t>(bytes.size(), end - std::min(end, offset));
  std::ranges::fill(bytes.subspan(there), '\0');
  return there == 0 ? Status() : device.ReadNow(offset, bytes.first(there));
}

Status WriteZeros(BlockDevice& device, uint64_t offset, size_t length) {
  const AlignedBuffer zeros(length);
  std::memset(zeros.data(), 0, length);
  return device.WriteNow(offset, {zeros.data(), length});
}

AlignedBuffer AnchorPage(Uuid log, const Anchor& anchor) {
  std::string body;
  Encoder out(body);
  out.Put(log).Fixed(anchor.serial).Fixed(anchor.session).Fixed(anchor.session_start);
  out.Fixed(anchor.sound_from).Fixed(anchor.slot_limit).Fixed(anchor.tail).Fixed(anchor.forced);
  out.Varint(anchor.owes_hard_state);
  return SealPage(kAnchorEnvelope, body);
}

}  // namespace spinnaker::wal

namespace spinnaker {

Status FormatLog(BlockDevice& device, Uuid id, const LogFormatOptions& options) {
  const uint64_t size = options.size_bytes == 0 ? device.size_bytes() : options.size_bytes;
  if (size > device.size_bytes()) {
    return Fail(Code::kInvalid,
                fmt::format("{} holds only {}, too little for a log of {}", device.path(),
                            FormatSize(device.size_bytes()), FormatSize(size)));
  }
  SPIN_ASSIGN(const wal::Geometry geometry,
              wal::PlanGeometry(size, options.segment_bytes, device.block_bytes()));

  SPIN_TRY(wal::EraseLog(device));  // The batches of an earlier log die with its id.

  const wal::Superblock superblock{1, {id}, geometry};
  const wal::Position start = geometry.StartOf(1);
  SPIN_TRY(wal::WriteAnchor(device, superblock, {.session_start = start, .forced = start}, 0));
  return wal::WriteSuperblock(device, superblock, 0);
}

Result<LogIdentity> ReadLogIdentity(BlockDevice& device) {
  SPIN_ASSIGN(const auto& copies, wal::ReadSuperblock(device));
  return copies.newest->identity;
}

Status ClaimLog(BlockDevice& device, const LogOwner& owner) {
  if (owner.node_name.size() > wal::kMaxOwnerNameBytes) {
    return Fail(Code::kInvalid,
                fmt::format("a node's name is at most {} bytes long", wal::kMaxOwnerNameBytes));
  }
  SPIN_ASSIGN(const auto& copies, wal::ReadSuperblock(device));
  wal::Superblock superblock = *copies.newest;
  if (const auto& current = superblock.identity.owner; current && *current != owner) {
    return Fail(Code::kExists,
                fmt::format("log {} already belongs to {}, with data directory {}; check "
                            "--log-device",
                            device.path(), wal::Describe(*current), ToString(current->directory)));
  }
  ++superblock.serial;
  superblock.identity.owner = owner;
  return wal::WriteSuperblock(device, superblock, copies.newest_copy);
}

}  // namespace spinnaker
