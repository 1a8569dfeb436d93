#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "engine/base/coding.h"
#include "engine/base/ids.h"
#include "engine/base/result.h"
#include "net/protocol/version_span.h"

// A client's connection: one hello each way, and then frames (docs/formats/client-protocol.md).
namespace spinnaker {

// Its first byte starts no RESP command and no TLS record.
inline constexpr std::string_view kClientMagic = "\xD5SPINCP\n";
inline constexpr VersionSpan kClientVersions{1, 1};

struct ClientHello {
  VersionSpan versions = kClientVersions;
  std::string_view credentials;  // Encoded Credentials.
};

struct NodeHello {
  uint16_t version = 0;  // The one that both sides will speak; 0 if the client is refused.
  Uuid cluster;
  std::string_view refusal;
  bool denied = false;  // It will be refused again, unless one of the two is set up otherwise.
};

void EncodeHello(const ClientHello& hello, std::string& out);
void EncodeHello(const NodeHello& hello, std::string& out);

// Each gives the length of the hello that `input` starts with, or 0 if more must arrive first.
[[nodiscard]] Result<size_t> DecodeHello(std::string_view input, ClientHello& hello);
[[nodiscard]] Result<size_t> DecodeHello(std::string_view input, NodeHello& hello);

// A frame is: body length u32 | tag u64 | body. A reply has the tag of its request.
struct FrameHeader {
  uint32_t body_bytes = 0;
  uint64_t tag = 0;
};
inline constexpr size_t kFrameHeaderBytes = 12;

// A node that owes a client an answer and has nothing else to send sends a frame with no body this
// often, so that the client can tell a slow node from a lost one.
inline constexpr std::chrono::milliseconds kPulsePeriod{50};

[[nodiscard]] inline std::optional<FrameHeader> PeekFrameHeader(std::string_view input) {
  if (input.size() < kFrameHeaderBytes) {
    return std::nullopt;
  }
  return FrameHeader{LoadFixed<uint32_t>(input.data()), LoadFixed<uint64_t>(input.data() + 4)};
}

// Appends a frame whose body is whatever `append_body` appends to `out`.
template <typename AppendBody>
void AppendFrame(std::string& out, uint64_t tag, AppendBody append_body) {
  const size_t start = out.size();
  out.append(kFrameHeaderBytes, '\0');
  append_body();
  StoreFixed(&out[start], static_cast<uint32_t>(out.size() - start - kFrameHeaderBytes));
  StoreFixed(&out[start + 4], tag);
}

}  // namespace spinnaker
