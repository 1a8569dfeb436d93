#include <fmt/core.h>

#include "engine/base/text.h"
#include "tools/admin/sstable/sstable_audit.h"
#include "tools/admin/sstable/sstable_commands.h"
#include "tools/common/output.h"
#include "tools/common/text_table.h"

namespace spinnaker {
namespace {

class SstableDump {
 public:
  SstableDump(const std::vector<TableGroup>& groups, const SstableDumpOptions& options, bool json)
      : groups_(&groups), options_(&options), json_(json), auditor_("reading", groups) {}

  Status Run() {
    for (const TableGroup& group : *groups_) {
      if (!group.manifest) {
        ++damaged_files_;
        Tell(Printable(group.manifest.error().message));
      }
      for (const FoundTable& table : group.tables) {
        SPIN_TRY(Dump(table, group.manifest ? group.manifest->span : KeySpan()));
      }
    }
    return DamagedFiles(damaged_files_);
  }

 private:
  static constexpr size_t kPageLines = 1000;  // Columns line up within a page.
  static constexpr size_t kShownValueBytes = 60;

  [[nodiscard]] bool done() const {
    return !output_ || (options_->limit != 0 && shown_ == options_->limit);
  }

  Status Dump(const FoundTable& table, const KeySpan& span) {
    if (done()) {
      return output_;
    }
    SPIN_ASSIGN(const TableAudit audit, auditor_.Audit(table, [&](const Entry& entry) {
      // The rest has been merged into another table, deleted, or split off.
      if ((!table.listing || (entry.key >= table.listing->from && span.Contains(entry.key))) &&
          Matches(entry)) {
        Show(table, entry);
      }
      return !done();
    }));
    EndPage(table);
    for (const TableAudit::Fault& fault : audit.faults) {
      Tell(Printable(fault.message));
    }
    damaged_files_ += audit.faults.empty() ? 0 : 1;
    return output_;
  }

  [[nodiscard]] bool Matches(const Entry& entry) const {
    const RowName name = ParseRowKey(RowOf(entry.key)).value_or(RowName());
    return (!options_->table || name.table == *options_->table) &&
           (!options_->key || name.key == *options_->key) && name.key.starts_with(options_->prefix);
  }

  void Show(const FoundTable& table, const Entry& entry) {
    const bool whole_row = entry.deletes_row();
    const char* const kind = whole_row ? "delete-row" : entry.tombstone ? "delete" : "put";
    if (json_) {
      JsonWriter json;
      json.Object().Field("file", table.path).Field("lsn", entry.lsn).Field("kind", kind);
      WriteEntryKey(json, entry.key);
      if (!entry.tombstone) {
        json.Field("value", entry.value);
      }
      lines_json_ += json.End().Line();
    } else {
      const std::string_view row = RowOf(entry.key);
      lines_.Add({ToString(entry.lsn), kind, DescribeRow(row),
                  Printable(entry.key.substr(row.size() + 1)), ShownValue(entry.value)});
    }
    ++shown_;
    page_bytes_ += entry.key.size() + entry.value.size();
    if (++page_lines_ == kPageLines || page_bytes_ >= 4 * kMiB) {
      EndPage(table);
    }
  }

  [[nodiscard]] std::string ShownValue(std::string_view value) const {
    if (options_->whole_values || value.size() <= kShownValueBytes) {
      return Printable(value);
    }
    return fmt::format("{}... ({} bytes)", Printable(value.substr(0, kShownValueBytes)),
                       value.size());
  }

  void EndPage(const FoundTable& table) {
    auditor_.ClearProgress();
    if (page_lines_ == 0) {
      return;
    }
    Print(json_ ? lines_json_
                : fmt::format("{}{}:\n{}", shown_ == page_lines_ ? "" : "\n", Printable(table.path),
                              lines_.Render()));
    output_ = FlushOutput();
    lines_ = NewPage();
    lines_json_.clear();
    page_lines_ = page_bytes_ = 0;
  }

  static TextTable NewPage() { return TextTable({">LSN", "KIND", "ROW", "COLUMN", "VALUE"}); }

  const std::vector<TableGroup>* groups_;
  const SstableDumpOptions* options_;
  bool json_;
  SstableAuditor auditor_;
  TextTable lines_ = NewPage();
  std::string lines_json_;
  size_t page_lines_ = 0;
  size_t page_bytes_ = 0;
  uint64_t shown_ = 0;
  size_t damaged_files_ = 0;
  Status output_;
};

}  // namespace

Status DumpSstables(const std::vector<TableGroup>& groups, const SstableDumpOptions& options,
                    bool json) {
  return SstableDump(groups, options, json).Run();
}

}  // namespace spinnaker
