#include <fmt/core.h>

#include <filesystem>

#include "engine/base/text.h"
#include "tools/admin/sstable/sstable_commands.h"
#include "tools/common/output.h"
#include "tools/common/text_table.h"

namespace spinnaker {
namespace {

double RatioOf(uint64_t part, uint64_t whole) {
  return whole == 0 ? 0 : static_cast<double>(part) / static_cast<double>(whole);
}

// What the data blocks and the filters leave: indexes, block frames, the header and the footer.
uint64_t OverheadBytes(const TableInfo& info) {
  return info.FileBytes() - info.data_bytes - info.filter_bytes;
}

std::string BriefRow(std::string_view key) {
  constexpr size_t kMostShown = 40;
  const std::string row = DescribeRow(RowOf(key));
  return row.size() <= kMostShown ? row : row.substr(0, kMostShown - 3) + "...";
}

void WriteTableInfo(JsonWriter& json, const TableInfo& info) {
  const EntryTotals& totals = info.totals;
  json.Field("id", ToString(info.id));
  WriteEntryKey(json.Key("first").Object(), info.smallest);
  WriteEntryKey(json.End().Key("last").Object(), info.largest);
  json.End().Field("min_lsn", totals.min_lsn).Field("max_lsn", totals.max_lsn);
  json.Field("entries", totals.entries).Field("rows", totals.rows);
  json.Field("tombstones", totals.tombstones).Field("row_tombstones", totals.row_tombstones);
  json.Field("file_bytes", info.FileBytes()).Field("data_blocks", info.data_blocks);
  json.Field("compressed_blocks", info.compressed_blocks).Field("raw_bytes", info.raw_bytes);
  json.Field("data_bytes", info.data_bytes).Field("filter_bytes", info.filter_bytes);
  json.Field("overhead_bytes", OverheadBytes(info));
}

std::string DescribeTableFile(const std::string& path, const TableInfo& info) {
  const EntryTotals& totals = info.totals;
  TextTable text;
  text.Add({"file", Printable(path)});
  text.Add({"id", ToString(info.id)});
  text.Add({"first row", DescribeRow(RowOf(info.smallest))});
  text.Add({"last row", DescribeRow(RowOf(info.largest))});
  text.Add({"min LSN", ToString(totals.min_lsn)});
  text.Add({"max LSN", ToString(totals.max_lsn)});
  text.Add({"entries", fmt::format("{} in {} rows", totals.entries, totals.rows)});
  text.Add({"tombstones",
            fmt::format("{} of cells, {} of rows", totals.tombstones - totals.row_tombstones,
                        totals.row_tombstones)});
  text.Add({"size", fmt::format("{}: {} of data, {} of filters, {} of indexes and framing",
                                FormatSize(info.FileBytes()), FormatSize(info.data_bytes),
                                FormatSize(info.filter_bytes), FormatSize(OverheadBytes(info)))});
  text.Add({"compression",
            fmt::format("{:.2f}x from {}; LZ4 in {} of {} blocks",
                        RatioOf(info.raw_bytes, info.data_bytes), FormatSize(info.raw_bytes),
                        info.compressed_blocks, info.data_blocks)});
  text.Add({"filter", fmt::format("Bloom, {:.1f} bits for each entry",
                                  8 * RatioOf(info.filter_bytes, totals.entries))});
  return text.Render();
}

std::vector<std::string> TableLine(const FoundTable& table, const Result<TableInfo>& info) {
  std::vector<std::string> line{table.run == 0 ? "?" : std::to_string(table.run),
                                Printable(std::filesystem::path(table.path).filename().native())};
  if (!info) {
    line.emplace_back("damaged");
    return line;
  }
  const EntryTotals& totals = info->totals;
  const bool clipped = table.listing && !table.listing->from.empty();
  line.insert(
      line.end(),
      {FormatSize(info->FileBytes()), std::to_string(totals.entries),
       std::to_string(totals.tombstones), ToString(totals.min_lsn), ToString(totals.max_lsn),
       fmt::format("{:.2f}x", RatioOf(info->raw_bytes, info->data_bytes)),
       FormatSize(info->filter_bytes), BriefRow(clipped ? table.listing->from : info->smallest),
       BriefRow(info->largest)});
  return line;
}

std::string RangeHeading(const TableGroup& group) {
  std::string heading = group.range ? fmt::format("range {} in ", Raw(*group.range)) : "";
  heading += fmt::format("{}: {} tables", Printable(group.directory), group.tables.size());
  if (!group.manifest) {
    return heading + ", and no sound manifest\n";
  }
  return heading +
         fmt::format(" in {} runs, flushed to LSN {}, tombstones dropped to sequence {}\n",
                     group.manifest->runs.size(), ToString(group.manifest->flushed),
                     group.manifest->dropped);
}

class InfoReport {
 public:
  explicit InfoReport(bool as_json) : as_json_(as_json) {}

  // Ranges first, and then the files that were named by themselves.
  Status Show(const std::vector<TableGroup>& groups) {
    json_.Object().Key("ranges").Array();
    for (const TableGroup& group : groups) {
      if (!group.directory.empty()) {
        SPIN_TRY(AddRange(group));
      }
    }
    json_.End().Key("tables").Array();
    for (const TableGroup& group : groups) {
      if (group.directory.empty()) {
        SPIN_ASSIGN(const Result<TableInfo> info, AddTable(group.tables[0]));
        AddParagraph(info ? DescribeTableFile(group.tables[0].path, *info) : "");
      }
    }
    Print(as_json_ ? json_.End().End().Line() : text_);
    SPIN_TRY(FlushOutput());
    for (const std::string& problem : problems_) {
      Tell(Printable(problem));
    }
    return DamagedFiles(problems_.size());
  }

 private:
  void AddParagraph(const std::string& paragraph) {
    text_ += (text_.empty() || paragraph.empty() ? "" : "\n") + paragraph;
  }

  void AddProblem(const Error& error) {
    json_.Field("damage", error.message);
    problems_.push_back(error.message);
  }

  Status AddRange(const TableGroup& group) {
    json_.Object().Key("id");
    group.range ? json_.Value(*group.range) : json_.Value(nullptr);
    json_.Field("path", group.directory);
    if (group.manifest) {
      json_.Field("flushed", group.manifest->flushed).Field("dropped", group.manifest->dropped);
    } else {
      AddProblem(group.manifest.error());
    }
    TextTable lines({">RUN", "FILE", ">SIZE", ">ENTRIES", ">TOMBSTONES", ">MIN LSN", ">MAX LSN",
                     ">COMPRESSION", ">FILTER", "FIRST ROW", "LAST ROW"});
    json_.Key("tables").Array();
    for (const FoundTable& table : group.tables) {
      SPIN_ASSIGN(const Result<TableInfo> info, AddTable(table));
      lines.Add(TableLine(table, info));
    }
    std::string paragraph = RangeHeading(group) + (group.tables.empty() ? "" : lines.Render());
    json_.End().Key("set_aside").Array();
    for (const std::string& path : group.set_aside) {
      json_.Value(path);
      paragraph += fmt::format("set aside after a repair: {}\n", Printable(path));
    }
    json_.End().End();
    AddParagraph(paragraph);
    return {};
  }

  // Damage is in the inner result, and goes on to be reported.
  Result<Result<TableInfo>> AddTable(const FoundTable& table) {
    Result<TableInfo> info = table.ReadInfo();
    if (!info && info.error().code != Code::kCorrupt) {
      return Fail(info.error());
    }
    json_.Object().Field("path", table.path);
    if (table.listing) {
      json_.Field("run", table.run);
      if (!table.listing->from.empty()) {
        WriteEntryKey(json_.Key("counts_from").Object(), table.listing->from);
        json_.End();
      }
    }
    info ? WriteTableInfo(json_, *info) : AddProblem(info.error());
    json_.End();
    return Result<Result<TableInfo>>(tl::in_place, std::move(info));
  }

  bool as_json_;
  JsonWriter json_;
  std::string text_;
  std::vector<std::string> problems_;
};

}  // namespace

Status ShowSstables(const std::vector<TableGroup>& groups, bool json) {
  return InfoReport(json).Show(groups);
}

}  // namespace spinnaker
