#include "tools/admin/sstable/sstable_commands.h"

#include <fmt/core.h>

#include <functional>

#include "engine/base/cell.h"
#include "engine/io/posix_file_system.h"
#include "tools/admin/commands.h"

namespace spinnaker {
namespace {

using SstableAction = std::function<Status(const std::vector<TableGroup>&, bool json)>;

void DeclareSstableCommand(Command& command, SstableAction action) {
  auto& paths = command.Keep<std::vector<std::string>>();
  auto& json = command.Keep<bool>();
  command.Rest("PATH", paths, "SSTables, ranges' directories or data directories").Required();
  command.Switch("--json", json, "Print JSON");
  command.Action([&paths, &json, action = std::move(action)]() -> Status {
    const auto files = CreatePosixFileSystem();
    SPIN_ASSIGN(const std::vector<TableGroup> groups, FindTables(*files, paths));
    return action(groups, json);
  });
}

void AddSstableDump(Command& sstable) {
  Command& dump = sstable.Subcommand("dump", "Print the entries, even those of a damaged table");
  auto& options = dump.Keep<SstableDumpOptions>();
  DeclareSstableCommand(dump, [&options](const std::vector<TableGroup>& groups, bool json) {
    return DumpSstables(groups, options, json);
  });
  const auto into = [](std::optional<std::string>& target) {
    return [&target](std::string_view text) {
      target = text;
      return Status();
    };
  };
  dump.Custom("--table", into(options.table), "Only this table's rows").Placeholder("NAME");
  dump.Custom("--key", into(options.key), "Only the row with this key").Placeholder("KEY");
  dump.Text("--prefix", options.prefix, "Only rows whose keys start with this");
  dump.Number("--limit", options.limit, "Stop after this many entries; 0 for all");
  dump.Switch("--whole-values", options.whole_values, "Do not shorten values; --json never does");
  dump.Example("spin-admin sstable dump data/ranges/1/000012.sst --limit 20");
  dump.Example("spin-admin sstable dump data --key alice --json");
}

}  // namespace

void AddSstableCommands(Command& program) {
  Command& sstable = program.Subcommand("sstable", "Inspect SSTables, without changing them");

  Command& info = sstable.Subcommand("info", "Show key spans, LSNs, counts and sizes");
  DeclareSstableCommand(info, ShowSstables);
  info.Example("spin-admin sstable info data");
  info.Example("spin-admin sstable info data/ranges/1/000012.sst --json");

  AddSstableDump(sstable);

  Command& verify = sstable.Subcommand("verify", "Check every byte; exit with 1 if any is damaged");
  DeclareSstableCommand(verify, VerifySstables);
  verify.Example("spin-admin sstable verify data");
}

void WriteEntryKey(JsonWriter& json, std::string_view key) {
  const std::string_view row = RowOf(key);
  const RowName name = ParseRowKey(row).value_or(RowName());
  json.Field("table", name.table).Field("key", name.key).Key("column");
  if (key.size() > row.size() && key[row.size()] == kColumnTag) {
    json.Value(key.substr(row.size() + 1));
  } else {
    json.Value(nullptr);
  }
}

Status DamagedFiles(size_t files) {
  if (files == 0) {
    return {};
  }
  return Fail(Code::kCorrupt,
              fmt::format("{} damaged; a node with peers repairs its ranges by itself, and one "
                          "without needs a backup or what `spin-admin sstable dump` can read",
                          files == 1 ? "1 file is" : fmt::format("{} files are", files)));
}

}  // namespace spinnaker
