#include "tools/admin/sstable/sstable_audit.h"

#include <utility>

#include "engine/io/uncached_file.h"

namespace spinnaker {
namespace {

uint64_t TotalTableBytes(const std::vector<TableGroup>& groups) {
  uint64_t bytes = 0;
  for (const TableGroup& group : groups) {
    for (const FoundTable& table : group.tables) {
      bytes += table.file ? (*table.file)->size() : 0;
    }
  }
  return bytes;
}

}  // namespace

SstableAuditor::SstableAuditor(std::string label, const std::vector<TableGroup>& groups)
    : progress_(std::move(label), TotalTableBytes(groups), Progress::Unit::kBytes) {}

Result<TableAudit> SstableAuditor::Audit(const FoundTable& table,
                                         const std::function<bool(const Entry&)>& visit) {
  TableAudit audit;
  const uint64_t size = table.file ? (*table.file)->size() : 0;
  if (table.file) {
    const auto visit_with_progress = [&](const Entry& entry, uint64_t offset) {
      progress_.Update(done_bytes_ + offset);
      return visit(entry);
    };
    // The disk itself, unless a running node has meanwhile replaced the table, and only the map is
    // left.
    const auto uncached = OpenUncachedFile(table.path);
    SPIN_ASSIGN(audit,
                AuditTable(uncached ? **uncached : **table.file, table.path, visit_with_progress));
  }
  done_bytes_ += size;
  if (const Result<TableInfo> info = table.ReadInfo(); !info && audit.faults.empty()) {
    audit.faults.push_back({0, size, info.error().message});
  }
  return audit;
}

}  // namespace spinnaker
