#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "engine/base/result.h"
#include "engine/io/file_system.h"
#include "engine/table/entry.h"
#include "engine/table/table_info.h"

namespace spinnaker {

// What a reading of a whole SSTable has found.
struct TableAudit {
  static constexpr size_t kMostFaults = 1000;  // It gives up after these.

  struct Fault {
    uint64_t offset = 0;
    uint64_t size = 0;  // Of what could not be used.
    std::string message;
  };

  std::optional<TableInfo> info;  // If the header and the footer are sound.
  EntryTotals totals;             // Of the entries that could be read.
  std::vector<Fault> faults;
};

// Checks every checksum, and that the indexes, the filters and the footer agree with the entries.
// `visit` gets each entry that can be read, with its block's offset, until it returns false. Damage
// is no failure: reading goes on at the next sound block. A newer format is kInvalid. It blocks.
Result<TableAudit> AuditTable(const MappedFile& file, const std::string& path,
                              const std::function<bool(const Entry&, uint64_t offset)>& visit);

}  // namespace spinnaker
