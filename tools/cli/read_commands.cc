#include <fmt/core.h>
#include <unistd.h>

#include "tools/cli/commands.h"
#include "tools/cli/row_printer.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

struct ReadFlags {
  bool timeline = false;
  bool json = false;

  [[nodiscard]] ReadMode mode() const { return timeline ? ReadMode::kTimeline : ReadMode::kStrong; }

  void DeclareTimeline(Command& command) {
    command.Switch("--timeline", timeline, "Read from any replica, which may be a little behind");
  }
};

struct GetFlags : ReadFlags {
  std::string key;
  std::vector<std::string> columns;
  bool raw = false;
};

struct ScanFlags : ReadFlags {
  ScanOptions options;
};

Status RunGet(const CliTarget& target, const GetFlags& flags) {
  const bool bare = flags.columns.size() == 1 && !flags.json;
  if (flags.raw && !bare) {
    return Fail(Code::kInvalid, "--raw needs exactly one column, and no --json");
  }
  SPIN_ASSIGN(const Client client, target.Open());
  SPIN_ASSIGN(const Row row, flags.columns.empty()
                                 ? client.GetRow(flags.key, flags.mode())
                                 : client.GetColumns(flags.key, flags.columns, flags.mode()));
  std::string missing;
  for (const std::string& column : flags.columns) {
    if (!row.columns.contains(column)) {
      missing += fmt::format("{}'{}'", missing.empty() ? "column " : ", ", Legible(column));
    }
  }
  const std::string complaint =
      fmt::format("not found: {}row '{}' in table '{}'", missing.empty() ? "" : missing + " of ",
                  Legible(flags.key), Legible(target.options.table));
  if (!row.exists()) {
    return Fail(Code::kNotFound, complaint);
  }
  if (bare) {
    Print(row.columns.begin()->second.value);
    Print(flags.raw ? "" : "\n");
    return {};
  }
  RowPrinter printer(flags.json ? RowPrinter::Form::kJson : RowPrinter::Form::kCells);
  printer.Add(row);
  printer.Finish();
  if (!missing.empty()) {
    Tell(complaint);
  }
  return {};
}

Status RunScan(const CliTarget& target, const ScanFlags& flags, bool show_progress) {
  SPIN_ASSIGN(const Client client, target.Open());
  ScanOptions options = flags.options;
  options.mode = flags.mode();
  RowPrinter printer(flags.json ? RowPrinter::Form::kJson : RowPrinter::Form::kCellsWithKey);
  Progress progress("rows exported", 0, Progress::Unit::kItems);
  uint64_t rows = 0;
  Status printed;
  SPIN_TRY(client.ScanPages(options, [&](const Page& page) {
    for (const Row& row : page.rows) {
      const bool continued = page.continues_row && &row == page.rows.data();
      printer.Add(row, continued);
      rows += continued ? 0 : 1;
    }
    if (show_progress) {
      progress.Update(rows);
    }
    printed = FlushOutput();
    return printed.has_value();
  }));
  printer.Finish();
  return printed;
}

void AddGet(Command& program, const CliTarget& target) {
  Command& get = program.Subcommand("get", "Print a row, or some of its columns");
  auto& flags = get.Keep<GetFlags>();
  get.Text("KEY", flags.key, "The row's key").Required();
  get.Rest("COLUMN", flags.columns, "Without any, the whole row");
  flags.DeclareTimeline(get);
  get.Switch("--json", flags.json, "Print the row as JSON, with versions");
  get.Switch("--raw", flags.raw, "Print one column's value without a newline");
  get.Example("spin-cli get alice email").Example("spin-cli get alice --json --timeline");
  get.Action([&] { return RunGet(target, flags); });
}

void AddScan(Command& program, const CliTarget& target) {
  Command& scan = program.Subcommand("scan", "Print rows in key order");
  auto& flags = scan.Keep<ScanFlags>();
  auto& to = scan.Keep<std::string>();
  auto& limit = scan.Keep<uint64_t>();
  scan.Text("--from", flags.options.from, "Start at this key").Placeholder("KEY");
  const Argument& to_flag = scan.Text("--to", to, "Stop before this key").Placeholder("KEY");
  scan.Text("--prefix", flags.options.prefix, "Only keys that start with this").Placeholder("P");
  Argument& limit_flag = scan.Number("--limit", limit, "At most this many rows");
  limit_flag.shown_default.clear();
  flags.DeclareTimeline(scan);
  scan.Switch("--json", flags.json, "Print a line of JSON for each row");
  scan.Example("spin-cli scan --prefix user: --limit 10").Example("spin-cli scan --from a --to n");
  scan.Action([&] {
    flags.options.to = to_flag.given ? std::optional(to) : std::nullopt;
    flags.options.limit = limit_flag.given ? std::optional(limit) : std::nullopt;
    return RunScan(target, flags, /*show_progress=*/false);
  });
}

void AddExport(Command& program, const CliTarget& target) {
  Command& command = program.Subcommand("export", "Print the table as JSON Lines, for import");
  auto& flags = command.Keep<ScanFlags>();
  flags.DeclareTimeline(command);
  command.Switch("--json", flags.json, "Changes nothing: the output is always JSON");
  command.Example("spin-cli --table users export > users.jsonl");
  command.Action([&] {
    flags.json = true;
    return RunScan(target, flags, /*show_progress=*/isatty(STDOUT_FILENO) == 0);
  });
}

}  // namespace

void AddReadCommands(Command& program, const CliTarget& target) {
  AddGet(program, target);
  AddScan(program, target);
  AddExport(program, target);
}

}  // namespace spinnaker
