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

// All that one read-only scan can tell of a stream, which may be damaged or in use.
struct StreamSurvey {
  // A Skip() of `first` to `last`, or else all records were dropped.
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

  [[nodiscard]] const wal::Geometry& geometry() const { return superblock.geometry; }

  wal::Superblock superblock;
  wal::Scan scan;
  wal::Contents contents;
  std::map<RangeId, std::vector<Cut>> cuts;  // In log order.
  std::map<wal::Generation, Tally> tallies;
};

struct LogSurvey {
  // `path` is a device, a file, or a data directory.
  static Result<LogSurvey> Take(const std::string& path);

  [[nodiscard]] const wal::Superblock& superblock() const { return *superblocks.newest; }
  [[nodiscard]] bool damaged() const;

  // Tells the user that what is shown has holes, if it has.
  void WarnOfHoles() const;

  std::unique_ptr<BlockDevice> device;
  wal::Copies<wal::Superblock> superblocks;
  std::vector<StreamSurvey> streams;  // None while their number is being changed.
};

// Declares PATH and --json.
void DeclareSurveyArguments(Command& command, std::string& path, bool& json);

void WriteLogIdentity(JsonWriter& json, const std::string& path, const wal::Superblock& superblock);
[[nodiscard]] std::string DescribeGeometry(const wal::Geometry& geometry);

}  // namespace spinnaker
