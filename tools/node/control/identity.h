#pragma once

#include <cstdint>
#include <optional>
#include <set>
#include <string>

#include "coord/membership.h"
#include "engine/base/ids.h"
#include "engine/base/result.h"
#include "engine/io/file_system.h"
#include "engine/log/log.h"
#include "tools/node/node.h"

namespace spinnaker {

// The ranges that a node's name has had replicas of. A new replica of any other has nothing to have
// forgotten, so it may vote at once: a range that was split off while the node was away may need
// it.
struct ReplicaHistory {
  static constexpr RangeId kAllRanges{UINT32_MAX};

  std::set<RangeId> held;
  // Another data directory may have held any range up to this one.
  RangeId unknown_through = kAllRanges;
};

// The file DIR/IDENTITY, which binds a data directory to its cluster, its name and its log (rule
// 14). A standalone node has no name, and a cluster map of its own making.
struct Identity {
  Member member;
  Uuid log;
  uint64_t fingerprint = 0;  // Of DIR/ranges, to tell the directory from a copy of it.
  bool established = false;  // Its log has held hard state, so the lack of it is a loss.
  bool log_is_vouched =
      false;            // This log has held hard state for every range that was here at a start.
  bool in_use = false;  // It was not stopped cleanly, or is running.
  ReplicaHistory history;

  [[nodiscard]] bool standalone() const { return member.name.empty(); }
  // Whether every range that it holds has another replica to be repaired from.
  [[nodiscard]] bool HasPeers() const;
};

// These block. LoadIdentity() gives nothing for a directory that has none.
Result<std::optional<Identity>> LoadIdentity(FileSystem& files, const std::string& data_dir);
Status SaveIdentity(FileSystem& files, const std::string& data_dir, const Identity& identity);

struct Inspection {
  Identity identity;                                // As it is to be saved.
  uint64_t fingerprint = 0;                         // The directory's, today.
  FormatVersion stored_format = FormatVersion::k1;  // That of the file, if there is one.
  bool log_is_claimed = false;
  bool copied_in_use = false;  // Accepted as salvage: it may lack what the original acked.
};

// Checks that the flags, the data directory and the log belong together, or makes up the identity
// of a new node. Changes nothing but to create the directory.
Result<Inspection> Inspect(const NodeEnvironment& environment, const NodeOptions& options);

}  // namespace spinnaker
