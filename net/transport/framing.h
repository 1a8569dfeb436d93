#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "engine/base/result.h"
#include "net/transport/transport.h"

// How every transport marks frames in its stream of bytes. A frame is a header and a payload:
//
//   u8 magic   u8 version   u16 check of the length   u32 length of the payload
namespace spinnaker {

inline constexpr size_t kChannelHeaderBytes = 8;

[[nodiscard]] std::array<char, kChannelHeaderBytes> EncodeChannelHeader(size_t payload_bytes);

// The length of the payload. `bytes` starts with a whole header, which `peer` sent.
Result<size_t> DecodeChannelHeader(std::string_view bytes, std::string_view peer, size_t limit);

// Cuts frames from a stream that arrives in pieces. It copies only a frame that spans pieces.
class FrameAssembler {
 public:
  // Takes the next frame from the front of `piece`, or else all that is left of it. The frame is
  // valid until the next call.
  Result<std::optional<std::string_view>> Next(std::string_view& piece, std::string_view peer);

  void set_limit(size_t frame_bytes) { limit_ = frame_bytes; }
  [[nodiscard]] uint64_t copied_bytes() const { return copied_bytes_; }

 private:
  bool Gather(std::string_view& piece, size_t total);

  size_t limit_ = kMaxFrameBytes;
  std::string partial_;
  bool delivered_ = false;
  uint64_t copied_bytes_ = 0;
};

}  // namespace spinnaker
