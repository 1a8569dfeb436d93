#include "net/protocol/framing.h"

#include <fmt/core.h>

#include "engine/base/text.h"

namespace spinnaker {
namespace {

// A hello is: magic | body length u32 | body. Later versions may add fields to the body's end.
constexpr size_t kHelloHeaderBytes = kClientMagic.size() + 4;
constexpr size_t kMaxHelloBodyBytes = 4096;

template <typename ReadBody>
Result<size_t> OpenHello(std::string_view input, ReadBody read_body) {
  if (!kClientMagic.starts_with(input.substr(0, kClientMagic.size()))) {
    return Fail(Code::kInvalid, fmt::format("\"{}\" does not start Spinnaker's client protocol",
                                            Printable(input.substr(0, 16))));
  }
  if (input.size() < kHelloHeaderBytes) {
    return 0;
  }
  const auto length = LoadFixed<uint32_t>(input.data() + kClientMagic.size());
  if (length > kMaxHelloBodyBytes) {
    return Fail(Code::kInvalid, fmt::format("the hello is {} bytes, past the limit of {}", length,
                                            FormatSize(kMaxHelloBodyBytes)));
  }
  if (input.size() < kHelloHeaderBytes + length) {
    return 0;
  }
  Decoder in(input.substr(kHelloHeaderBytes, length));
  read_body(in);
  if (!in.ok()) {
    return Fail(Code::kInvalid, "the hello is malformed");
  }
  return kHelloHeaderBytes + length;
}

void SealHello(std::string_view body, std::string& out) {
  Encoder(out).Append(kClientMagic).Fixed(static_cast<uint32_t>(body.size())).Append(body);
}

}  // namespace

void EncodeHello(const ClientHello& hello, std::string& out) {
  std::string body;
  Encoder(body).Fixed(hello.versions.oldest).Fixed(hello.versions.newest).Bytes(hello.credentials);
  SealHello(body, out);
}

void EncodeHello(const NodeHello& hello, std::string& out) {
  std::string body;
  Encoder(body).Fixed(hello.version).Put(hello.cluster).Bytes(hello.refusal).Varint(hello.denied);
  SealHello(body, out);
}

Result<size_t> DecodeHello(std::string_view input, ClientHello& hello) {
  return OpenHello(input, [&](Decoder& in) {
    hello = {{in.Fixed<uint16_t>(), in.Fixed<uint16_t>()}, in.Bytes()};
  });
}

Result<size_t> DecodeHello(std::string_view input, NodeHello& hello) {
  return OpenHello(input, [&](Decoder& in) {
    hello = {in.Fixed<uint16_t>(), in.GetUuid(), in.Bytes(), in.Varint<bool>()};
  });
}

}  // namespace spinnaker
