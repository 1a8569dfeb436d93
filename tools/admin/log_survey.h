#pragma once

#include <map>
#include <memory>
#include <string>
#include <vector>

#include "engine/log/contents.h"
#include "engine/log/scanner.h"
#include "tools/common/command.h"
#include "tools/common/json_writer.h"

namespace spinnaker {

// All that one read-only scan can tell of a log, which may be damaged or in use.
struct LogSurvey {
  // A Skip() of `first` to `last`, or a Reset() to `first`.
  struct Cut {
    bool reset = false;
    Lsn first;
    Lsn last;
    wal::Place place;
  };

  struct Tally {
    uint64_t records = 0;
    uint64_t bytes = 0;
  };

  // `path` is a device, a file, or a data directory.
  static Result<LogSurvey> Take(const std::string& path);

  [[nodiscard]] const wal::Superblock& superblock() const { return *superblocks.newest; }
  [[nodiscard]] const wal::Geometry& geometry() const { return superblock().geometry; }

  // Tells the user that what is shown has holes, if it has.
  void WarnOfDamage() const;

  std::unique_ptr<BlockDevice> device;
  wal::Copies<wal::Superblock> superblocks;
  wal::Scan scan;
  wal::Contents contents;
  std::map<RangeId, std::vector<Cut>> cuts;  // In log order.
  std::map<wal::Generation, Tally> tallies;
};

// Declares PATH and --json.
void DeclareSurveyArguments(Command& command, std::string& path, bool& json);

void WriteLogIdentity(JsonWriter& json, const std::string& path, const wal::Superblock& superblock);
[[nodiscard]] std::string DescribeGeometry(const wal::Geometry& geometry);

}  // namespace spinnaker
