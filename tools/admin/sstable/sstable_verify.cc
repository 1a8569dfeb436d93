#include <fmt/core.h>

#include <algorithm>

#include "engine/base/text.h"
#include "tools/admin/sstable/sstable_audit.h"
#include "tools/admin/sstable/sstable_commands.h"
#include "tools/common/output.h"
#include "tools/common/text_table.h"

namespace spinnaker {
namespace {

struct VerifiedFile {
  std::string path;
  bool is_table = false;
  uint64_t bytes = 0;
  uint64_t entries = 0;
  std::vector<TableAudit::Fault> faults;
};

Result<std::vector<VerifiedFile>> VerifyFiles(const std::vector<TableGroup>& groups) {
  SstableAuditor auditor("verifying", groups);
  std::vector<VerifiedFile> files;
  for (const TableGroup& group : groups) {
    if (!group.directory.empty()) {
      files.push_back({fmt::format("{}/{}", group.directory, kManifestName)});
      if (!group.manifest) {
        files.back().faults.push_back({0, 0, group.manifest.error().message});
      }
    }
    for (const FoundTable& table : group.tables) {
      SPIN_ASSIGN(TableAudit audit, auditor.Audit(table, [](const Entry&) { return true; }));
      files.push_back({table.path, true, table.file ? (*table.file)->size() : 0,
                       audit.totals.entries, std::move(audit.faults)});
    }
  }
  return files;
}

std::string ResultsAsJson(const std::vector<VerifiedFile>& files, bool ok) {
  JsonWriter json;
  json.Object().Field("ok", ok).Key("files").Array();
  for (const VerifiedFile& file : files) {
    json.Object().Field("path", file.path).Field("kind", file.is_table ? "sstable" : "manifest");
    json.Field("ok", file.faults.empty());
    if (file.is_table) {
      json.Field("file_bytes", file.bytes).Field("readable_entries", file.entries);
    }
    json.Key("damage").Array();
    for (const TableAudit::Fault& fault : file.faults) {
      json.Object().Field("offset", fault.offset).Field("bytes", fault.size);
      json.Field("message", fault.message).End();
    }
    json.End().End();
  }
  return json.End().End().Line();
}

std::string ResultsAsText(const std::vector<VerifiedFile>& files) {
  TextTable lines({"FILE", ">SIZE", ">ENTRIES READ", "RESULT"});
  std::string faults;
  for (const VerifiedFile& file : files) {
    lines.Add({Printable(file.path), file.is_table ? FormatSize(file.bytes) : "-",
               file.is_table ? std::to_string(file.entries) : "-",
               file.faults.empty() ? "ok" : "damaged"});
    for (const TableAudit::Fault& fault : file.faults) {
      faults += Printable(fault.message);
      faults += fault.size == 0 ? "\n"
                                : fmt::format(" (bytes {} to {} are lost)\n", fault.offset,
                                              fault.offset + fault.size - 1);
    }
  }
  return lines.Render() + (faults.empty() ? "" : "\n") + faults;
}

}  // namespace

Status VerifySstables(const std::vector<TableGroup>& groups, bool json) {
  SPIN_ASSIGN(const std::vector<VerifiedFile> files, VerifyFiles(groups));
  const size_t damaged =
      std::ranges::count_if(files, [](const VerifiedFile& file) { return !file.faults.empty(); });
  Print(json ? ResultsAsJson(files, damaged == 0) : ResultsAsText(files));
  return DamagedFiles(damaged);
}

}  // namespace spinnaker
