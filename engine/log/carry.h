#pragma once

#include <map>
#include <string>
#include <vector>

#include "engine/io/file_system.h"
#include "engine/log/entry.h"

namespace spinnaker::wal {

// All that the log knows of one range, while the streams are laid out anew.
struct CarriedRange {
  Lsn base;  // The records follow it.
  std::optional<HardState> hard_state;
  Sequence committed = 0;
  std::vector<std::string> records;

  // The entries that rebuild it. They point into `records`.
  [[nodiscard]] std::vector<Entry> Entries(RangeId range) const;
};

using Carry = std::map<RangeId, CarriedRange>;

// The file that holds a Carry, bound to the log and to the arrangement that it was taken from.
class CarryFile {
 public:
  CarryFile(FileSystem& files, std::string directory, Uuid log)
      : files_(files), directory_(std::move(directory)), log_(log) {}

  Status Write(uint32_t arrangement, const Carry& carry);  // Durably.
  Result<Carry> Read(uint32_t arrangement);                // kCorrupt also if it is missing.
  Result<bool> Exists();
  Status Remove() { return files_.Remove(path()); }

 private:
  [[nodiscard]] std::string path() const;

  FileSystem& files_;
  std::string directory_;
  Uuid log_;
};

}  // namespace spinnaker::wal
