#include "coord/znodes.h"

#include <fmt/core.h>

#include <charconv>

#include "engine/base/coding.h"
#include "engine/base/envelope.h"

namespace spinnaker {
namespace {

constexpr Envelope kRegistrationEnvelope{"SPINNODE", 1, "node registration"};
constexpr Envelope kRoundEnvelope{"SPINROND", 1, "election round"};
constexpr Envelope kCandidacyEnvelope{"SPINCAND", 1, "candidacy"};

Envelope ClusterEnvelope(FormatVersion format) { return {"SPINCMAP", Raw(format), "cluster map"}; }

template <typename Fields>
std::string SealZnode(const Envelope& envelope, Fields fields) {
  std::string body;
  Encoder out(body);
  fields(out);
  return envelope.Seal(body);
}

template <typename T, typename Fields>
Result<T> OpenZnode(const Envelope& envelope, std::string_view bytes, Fields fields) {
  constexpr std::string_view kWhere = "in ZooKeeper";
  SPIN_ASSIGN(const std::string_view body, envelope.Open(bytes, kWhere));
  Decoder in(body);
  T value = fields(in);
  if (!in.ok()) {
    return Fail(envelope.Malformed(kWhere));
  }
  return value;
}

}  // namespace

std::string NodePath(NodeId node) { return fmt::format("{}/{}", kNodesPath, Raw(node)); }
std::string LivePath(NodeId node) { return fmt::format("{}/{}", kLivePath, Raw(node)); }
std::string RangePath(RangeId range) { return fmt::format("{}/{}", kRangesPath, Raw(range)); }

std::optional<RangeId> RangeOfPath(std::string_view path) {
  const std::string_view name = path.substr(path.rfind('/') + 1);
  uint32_t id = 0;
  std::from_chars(name.data(), name.data() + name.size(), id);
  return path == RangePath(RangeId{id}) ? std::optional(RangeId{id}) : std::nullopt;
}

std::string CandidateName(Epoch round, NodeId node) {
  return fmt::format("{}-{}", Raw(round), Raw(node));
}

std::string EncodeClusterMap(const RoutingTable& map) {
  return SealZnode(ClusterEnvelope(map.format), [&](Encoder& out) { map.EncodeTo(out); });
}

Result<RoutingTable> DecodeClusterMap(std::string_view bytes) {
  return OpenZnode<RoutingTable>(ClusterEnvelope(kNewestFormat), bytes, RoutingTable::DecodeFrom);
}

std::string Registration::Encode() const {
  return SealZnode(kRegistrationEnvelope, [this](Encoder& out) {
    out.Put(cluster).Put(directory).Varint(incarnation).Fixed(token).Varint(rebuilt);
    out.List(client_addresses).List(peer_addresses).Bytes(rack).Varint(newest_format);
  });
}

Result<Registration> Registration::Decode(std::string_view bytes) {
  return OpenZnode<Registration>(kRegistrationEnvelope, bytes, [](Decoder& in) {
    return Registration{in.GetUuid(),
                        in.GetUuid(),
                        in.Varint(),
                        in.Fixed<uint64_t>(),
                        in.Varint<bool>(),
                        in.List<std::string>(),
                        in.List<std::string>(),
                        std::string(in.Bytes()),
                        in.empty() ? FormatVersion::k1 : in.Varint<FormatVersion>()};
  });
}

std::string Round::Encode() const {
  return SealZnode(kRoundEnvelope, [this](Encoder& out) {
    out.Put(cluster).Varint(epoch).Varint(closed).Varint(leader).Fixed(token);
  });
}

Result<Round> Round::Decode(std::string_view bytes) {
  return OpenZnode<Round>(kRoundEnvelope, bytes, [](Decoder& in) {
    return Round{in.GetUuid(), in.Varint<Epoch>(), in.Varint<bool>(), in.Varint<NodeId>(),
                 in.Fixed<uint64_t>()};
  });
}

std::string Candidacy::Encode() const {
  return SealZnode(kCandidacyEnvelope, [this](Encoder& out) {
    out.Put(last).Put(committed).Varint(sound).Varint(reluctant);
  });
}

Result<Candidacy> Candidacy::Decode(std::string_view bytes) {
  return OpenZnode<Candidacy>(kCandidacyEnvelope, bytes, [](Decoder& in) {
    return Candidacy{in.GetLsn(), in.GetLsn(), in.Varint<bool>(), in.Varint<bool>()};
  });
}

}  // namespace spinnaker
