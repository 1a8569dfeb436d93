#include "net/transport/framing.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/coding.h"

namespace spinnaker {
namespace {

constexpr uint8_t kChannelMagic = 0xF7;  // Starts no UTF-8 text.
constexpr uint8_t kChannelVersion = 1;
constexpr size_t kMaxIdleAssemblyBytes = 2 * kMiB;

uint16_t LengthCheck(uint32_t length) { return static_cast<uint16_t>(~length ^ length >> 16); }

}  // namespace

std::array<char, kChannelHeaderBytes> EncodeChannelHeader(size_t payload_bytes) {
  SPIN_CHECK(payload_bytes <= kMaxFrameBytes);
  const auto length = static_cast<uint32_t>(payload_bytes);
  std::array<char, kChannelHeaderBytes> header{};
  StoreFixed(header.data(), kChannelMagic);
  StoreFixed(header.data() + 1, kChannelVersion);
  StoreFixed(header.data() + 2, LengthCheck(length));
  StoreFixed(header.data() + 4, length);
  return header;
}

Result<size_t> DecodeChannelHeader(std::string_view bytes, std::string_view peer, size_t limit) {
  const bool ours = LoadFixed<uint8_t>(bytes.data()) == kChannelMagic;
  const auto version = LoadFixed<uint8_t>(bytes.data() + 1);
  const auto length = LoadFixed<uint32_t>(bytes.data() + 4);
  if (ours && version > kChannelVersion) {
    return Fail(Code::kInvalid, fmt::format("{} speaks version {} of the peer transport, and this "
                                            "node only version {}; upgrade this node",
                                            peer, version, kChannelVersion));
  }
  if (!ours || version != kChannelVersion ||
      LoadFixed<uint16_t>(bytes.data() + 2) != LengthCheck(length)) {
    return Fail(Code::kCorrupt,
                fmt::format("{} sent bytes that are not a peer's frame; check that nodes use the "
                            "--peer-listen address, clients the --listen address, and that all "
                            "nodes or none have --tls-cert",
                            peer));
  }
  if (length > limit) {
    return Fail(Code::kCorrupt, fmt::format("{} announced a frame of {} bytes; the limit is {}",
                                            peer, length, limit));
  }
  return length;
}

Result<std::optional<std::string_view>> FrameAssembler::Next(std::string_view& piece,
                                                             std::string_view peer) {
  if (std::exchange(delivered_, false)) {
    partial_.clear();
    if (partial_.capacity() > kMaxIdleAssemblyBytes) {
      partial_.shrink_to_fit();
    }
  }
  if (partial_.empty() && piece.size() >= kChannelHeaderBytes) {
    SPIN_ASSIGN(const size_t length, DecodeChannelHeader(piece, peer, limit_));
    if (piece.size() - kChannelHeaderBytes >= length) {
      const std::string_view frame = piece.substr(kChannelHeaderBytes, length);
      piece.remove_prefix(kChannelHeaderBytes + length);
      return frame;
    }
  }
  if (!Gather(piece, kChannelHeaderBytes)) {
    return std::nullopt;
  }
  SPIN_ASSIGN(const size_t length, DecodeChannelHeader(partial_, peer, limit_));
  partial_.reserve(kChannelHeaderBytes + length);
  if (!Gather(piece, kChannelHeaderBytes + length)) {
    return std::nullopt;
  }
  delivered_ = true;
  return std::string_view(partial_).substr(kChannelHeaderBytes);
}

// Returns whether `total` bytes are there now.
bool FrameAssembler::Gather(std::string_view& piece, size_t total) {
  const std::string_view taken = piece.substr(0, total - std::min(total, partial_.size()));
  partial_.append(taken);
  copied_bytes_ += taken.size();
  piece.remove_prefix(taken.size());
  return partial_.size() >= total;
}

}  // namespace spinnaker
