#pragma once

#include <cstdint>
#include <functional>
#include <vector>

#include "engine/table/table_audit.h"
#include "tools/admin/sstable/sstable_files.h"
#include "tools/common/output.h"

namespace spinnaker {

// Reads one table after another in full, and shows the progress through all of them.
class SstableAuditor {
 public:
  SstableAuditor(std::string label, const std::vector<TableGroup>& groups);

  // A file that is missing, or is not the one that the manifest lists, has a fault too.
  Result<TableAudit> Audit(const FoundTable& table, const std::function<bool(const Entry&)>& visit);

  void ClearProgress() { progress_.Clear(); }

 private:
  Progress progress_;
  uint64_t done_bytes_ = 0;
};

}  // namespace spinnaker
