#include "consensus/peers/peer_hello.h"

#include "engine/base/coding.h"
#include "net/protocol/routing.h"
#include "net/protocol/version_span.h"
#include "net/transport/transport.h"

namespace spinnaker {
namespace {

constexpr std::string_view kPeerMagic = "SPINPEER";

VersionSpan PeerVersions(FormatVersion active) {
  return {static_cast<uint16_t>(active), static_cast<uint16_t>(kNewestFormat)};
}

}  // namespace

std::string PeerHello::Encode(FormatVersion active) const {
  const VersionSpan versions = PeerVersions(active);
  std::string frame;
  Encoder out(frame);
  out.Append(kPeerMagic).Fixed(versions.oldest).Fixed(versions.newest);
  out.Put(cluster).Varint(from).Varint(to).Varint(incarnation).Varint(shard).Varint(shards);
  return frame;
}

// Later versions may append fields.
Result<PeerHello> PeerHello::Decode(std::string_view frame, FormatVersion active) {
  if (frame.starts_with(kChallengeMagic)) {
    return Fail(Code::kInvalid,
                "it has a cluster secret and this node none; give all nodes the same "
                "--cluster-secret-file");
  }
  const Error not_a_node{Code::kInvalid,
                         "it is not a Spinnaker node; clients use the --listen port"};
  Decoder in(frame);
  const bool has_magic = in.Take(kPeerMagic.size()) == kPeerMagic;
  const VersionSpan versions{in.Fixed<uint16_t>(), in.Fixed<uint16_t>()};
  if (!has_magic || !in.ok()) {
    return Fail(not_a_node);
  }
  SPIN_ASSIGN(const uint16_t version, PeerVersions(active).Agree(versions, "it", "peer protocol"));
  const PeerHello hello{in.GetUuid(), in.Varint<NodeId>(), in.Varint<NodeId>(),
                        in.Varint(),  in.Varint(),         in.Varint(),
                        version};
  if (!in.ok() || hello.shard >= hello.shards || hello.shards > kMaxShards) {
    return Fail(not_a_node);
  }
  return hello;
}

}  // namespace spinnaker
