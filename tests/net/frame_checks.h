#pragma once

#include <string>
#include <string_view>

#include "engine/base/check.h"
#include "net/protocol/credentials.h"
#include "net/protocol/framing.h"
#include "net/protocol/messages.h"
#include "net/protocol/routing.h"

namespace spinnaker {

// Whatever decodes must encode to bytes that decode to the same again.
template <typename Message, typename Decode, typename Encode>
void CheckStableDecoding(std::string_view bytes, Decode decode, Encode encode) {
  Message message;
  if (!decode(bytes, message)) {
    return;
  }
  std::string first;
  std::string second;
  encode(message, first);
  SPIN_CHECK(first.size() <= bytes.size());
  SPIN_CHECK(decode(first, message));
  encode(message, second);
  SPIN_CHECK(first == second);
}

// Gives any bytes to each parser of the client protocol. A fault stops the process.
inline void CheckFrameParsers(std::string_view bytes) {
  ClientHello client_hello;
  NodeHello node_hello;
  const size_t hello_bytes = DecodeHello(bytes, client_hello).value_or(0);
  SPIN_CHECK(hello_bytes <= bytes.size());
  if (const Result<Credentials> credentials = Credentials::Decode(bytes)) {
    SPIN_CHECK(credentials->user.size() + credentials->secret.size() <= bytes.size());
  }
  SPIN_CHECK(DecodeHello(bytes, node_hello).value_or(0) <= bytes.size());

  const auto check_body = [](std::string_view body) {
    CheckStableDecoding<Request>(body, DecodeRequest, EncodeRequest);
    CheckStableDecoding<Reply>(body, DecodeReply, EncodeReply);
    Decoder in(body);
    if (const RoutingTable routes = RoutingTable::DecodeFrom(in); in.ok()) {
      SPIN_CHECK(routes.ranges.at(routes.IndexOf(body)).span.Contains(body));
    }
  };
  check_body(bytes);
  bytes.remove_prefix(hello_bytes);
  while (const std::optional<FrameHeader> header = PeekFrameHeader(bytes)) {
    const std::string_view body = bytes.substr(kFrameHeaderBytes, header->body_bytes);
    check_body(body);
    bytes.remove_prefix(kFrameHeaderBytes + body.size());
  }
}

}  // namespace spinnaker
