#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/ids.h"
#include "engine/base/result.h"
#include "net/protocol/routing.h"

// What a cluster keeps in ZooKeeper, below its root:
//
//   /cluster               the cluster map. It is written last, so that it marks a whole cluster.
//   /nodes/ID              a Registration, from the node's first start on
//   /live/ID               ephemeral and empty, while the node runs
//   /ranges/ID             the range's latest Round
//   /ranges/ID/ROUND-NODE  ephemeral: a Candidacy in that round
namespace spinnaker {

inline constexpr const char* kClusterPath = "/cluster";
inline constexpr const char* kNodesPath = "/nodes";
inline constexpr const char* kLivePath = "/live";
inline constexpr const char* kRangesPath = "/ranges";

[[nodiscard]] std::string NodePath(NodeId node);
[[nodiscard]] std::string LivePath(NodeId node);
[[nodiscard]] std::string RangePath(RangeId range);
[[nodiscard]] std::optional<RangeId> RangeOfPath(std::string_view path);
[[nodiscard]] std::string CandidateName(Epoch round, NodeId node);

// The cluster map is a routing table without addresses and leaders. Its envelope has the active
// format version, so a release that does not know that version can neither join nor rewrite it.
[[nodiscard]] std::string EncodeClusterMap(const RoutingTable& map);
Result<RoutingTable> DecodeClusterMap(std::string_view bytes);

struct Registration {
  Uuid cluster;
  Uuid directory;            // The data directory that now goes by this node's name.
  uint64_t incarnation = 0;  // Grows with each start, so that a stale copy is known as one.
  uint64_t token = 0;        // Chosen by the start that wrote this, to recognise its own write.
  bool rebuilt = false;      // An earlier directory went by this name.
  std::vector<std::string> client_addresses;  // One of each for every shard.
  std::vector<std::string> peer_addresses;
  std::string rack;
  FormatVersion newest_format = FormatVersion::k1;  // That the node's release knows.

  [[nodiscard]] std::string Encode() const;
  static Result<Registration> Decode(std::string_view bytes);

  friend bool operator==(const Registration&, const Registration&) = default;
};

struct Round {
  Uuid cluster;
  Epoch epoch{};
  bool closed = true;       // Nobody may claim it any more.
  NodeId leader = kNoNode;  // Who claimed it.
  uint64_t token = 0;       // Chosen by the claimant, to recognise its own write.

  [[nodiscard]] std::string Encode() const;
  static Result<Round> Decode(std::string_view bytes);
};

struct Candidacy {
  Lsn last;
  Lsn committed;
  bool sound = true;
  bool reluctant = false;  // It loses ties.

  [[nodiscard]] std::string Encode() const;
  static Result<Candidacy> Decode(std::string_view bytes);
};

}  // namespace spinnaker
