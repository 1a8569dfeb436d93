#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <string_view>

#include "engine/base/result.h"

// How every transport marks frames in its stream of bytes. A frame is a header and a payload:
//
//   u8 magic   u8 version   u16 check of the length   u32 length of the payload
namespace spinnaker {

inline constexpr size_t kChannelHeaderBytes = 8;

[[nodiscard]] std::array<char, kChannelHeaderBytes> EncodeChannelHeader(size_t payload_bytes);

// The length of the payload. `bytes` starts with a whole header, which `peer` sent.
Result<size_t> DecodeChannelHeader(std::string_view bytes, std::string_view peer);

}  // namespace spinnaker
