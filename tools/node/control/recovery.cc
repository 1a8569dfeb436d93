#include "tools/node/control/recovery.h"

#include <fmt/core.h>

#include <set>

#include "engine/log/streams.h"
#include "engine/store/ranges_directory.h"

namespace spinnaker {
namespace {

Result<std::vector<RangeId>> RangesToOpen(FileSystem& files, const NodeOptions& options,
                                          const Identity& identity) {
  SPIN_ASSIGN(const auto present, ListRanges(files, RangesDirectory(options.data_dir)));
  std::set<RangeId> ranges;
  for (const auto& [id, directory] : present) {
    ranges.insert(id);
  }
  // In a cluster, a replica that is missing later on is made anew once the node runs.
  for (const RangeRoute& route : identity.member.map.ranges) {
    if (!route.Involves(identity.member.id) || ranges.contains(route.id)) {
      continue;
    }
    if (!identity.established || (identity.standalone() && options.salvage)) {
      ranges.insert(route.id);
    } else if (identity.standalone()) {
      return Fail(Code::kCorrupt, RangeDirectory(options.data_dir, route.id) + " is missing");
    }
  }
  return std::vector(ranges.begin(), ranges.end());
}

}  // namespace

Result<std::vector<RangeId>> PrepareRecovery(const NodeEnvironment& environment,
                                             const NodeOptions& options,
                                             const Inspection& inspection) {
  const Identity& identity = inspection.identity;
  FileSystem& files = *environment.files;
  BlockDevice& device = *environment.log_device;
  if (!inspection.log_is_claimed) {
    SPIN_TRY(ClaimLog(device, {identity.member.directory, identity.member.name}));
  }
  SPIN_TRY(CleanRangesDirectory(files, RangesDirectory(options.data_dir)));
  SPIN_ASSIGN(std::vector<RangeId> ranges, RangesToOpen(files, options, identity));

  const size_t shards = 1 + environment.more_shards.size();
  LogOptions log_options = options.log;
  log_options.survive_damage = identity.HasPeers() || options.salvage;
  SPIN_TRY(ArrangeStreams(
      files, options.data_dir, device, log_options, shards,
      [shards](RangeId range) { return ShardOf(range, shards); },
      [&] {
        return ReadFlushedLsns(files, RangesDirectory(options.data_dir),
                               log_options.survive_damage);
      }));
  return ranges;
}

Error ExplainRefusal(Error error, const Identity& identity, const NodeOptions& options) {
  if (error.code == Code::kCorrupt && !identity.HasPeers() && !options.salvage) {
    error.message +=
        ". There is no peer to repair it from, so nothing was changed: restore a backup, or pass "
        "--salvage to start with what is intact";
  }
  return error;
}

}  // namespace spinnaker
