#include <fmt/core.h>

#include "engine/base/text.h"
#include "tools/cli/commands.h"
#include "tools/cli/input_file.h"
#include "tools/cli/row_printer.h"
#include "tools/cli/row_uploader.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

struct ImportFlags {
  std::string path;
  std::string encoding;
  RowReaderOptions reader;
  bool dry_run = false;
  bool merge = false;
  bool json = false;
};

Status ParseDelimiter(std::string_view text, std::string& delimiter) {
  delimiter = text == "tab" || text == "\\t" ? "\t" : text;
  const bool padded = delimiter.size() == 2 && delimiter[1] == ' ';
  if ((delimiter.size() != 1 && !padded) || static_cast<unsigned char>(delimiter[0]) >= 0x80 ||
      delimiter.find_first_of("\"\r\n") != std::string::npos) {
    return Fail(Code::kInvalid, fmt::format("'{}' is no delimiter; give one ASCII character other "
                                            "than a quote, or the word tab",
                                            Legible(text)));
  }
  return {};
}

std::string CountOfRows(uint64_t rows) {
  return fmt::format("{} row{}", rows, rows == 1 ? "" : "s");
}

std::string WhatWasStored(const RowUploader::Tally& tally, bool dry_run) {
  if (dry_run) {
    return fmt::format("0 rows stored (dry run); {} checked before this",
                       CountOfRows(tally.stored));
  }
  std::string text = CountOfRows(tally.stored) + " stored";
  if (tally.uncertain > 0) {
    text += fmt::format(", and perhaps all or part of {} more", tally.uncertain);
  }
  return text + (tally.stored + tally.uncertain > 0 ? "; it is safe to import the file again" : "");
}

Status RunImport(const CliTarget& target, const ImportFlags& flags) {
  SPIN_ASSIGN(TextDecoder decoder, TextDecoder::Create(flags.encoding));
  SPIN_ASSIGN(const auto file, InputFile::Open(flags.path));
  std::optional<Client> client;
  if (!flags.dry_run) {
    SPIN_ASSIGN(client, target.Open());
  }
  RowUploader uploader(client, target.options.table, flags.merge);
  Progress progress(flags.dry_run ? "rows checked" : "rows read", 0, Progress::Unit::kItems);
  uint64_t rows = 0;

  RowReaderOptions options = flags.reader;
  options.store = [&](ImportRow& row) {
    progress.Update(rows += row.last_part ? 1 : 0);
    return uploader.Store(row);
  };
  options.note = [&](const std::string& note) {
    progress.Clear();
    Tell(fmt::format("{}: {}", file->name(), note));
  };
  TextInput input([&](size_t bytes) { return file->Read(bytes); }, std::move(decoder));
  const Status read = ReadRows(input, options);
  const RowUploader::Tally tally = uploader.Finish();
  progress.Clear();

  if (flags.json) {
    JsonWriter json;
    json.Object().Field("rows", tally.stored).Field("uncertain", tally.uncertain);
    json.Field("dry_run", flags.dry_run).Field("complete", read && !tally.failure);
    Print(json.End().Line());
  }
  if (read && !tally.failure) {
    const std::string_view done = flags.dry_run ? "checked, and none stored" : "stored";
    Print(flags.json ? "" : fmt::format("{} {}\n", CountOfRows(tally.stored), done));
    return {};
  }
  Error error = tally.failure ? *tally.failure : read.error();
  if (tally.failure && tally.uncertain > 0) {
    error.code = Code::kUnknown;
  }
  const bool misread = !input.fault() && input.fault().error().message == error.message &&
                       error.message.starts_with("line ");
  return Fail(error.code, fmt::format("{}: {}{}\n{}", file->name(), error.message,
                                      misread ? ", or name its encoding with --encoding" : "",
                                      WhatWasStored(tally, flags.dry_run)));
}

}  // namespace

void AddImportCommand(Command& program, const CliTarget& target) {
  Command& command =
      program.Subcommand("import", "Store the rows of a CSV, TSV or JSON Lines file");
  auto& flags = command.Keep<ImportFlags>();
  const auto set_key = [&flags](std::string_view field) {
    flags.reader.key_field = field;
    return Status();
  };
  const auto set_delimiter = [&flags](std::string_view text) {
    return ParseDelimiter(text, flags.reader.delimiter);
  };
  command.Text("FILE", flags.path, "The file; - is standard input").Required();
  command.Custom("--key", set_key, "The field that is each row's key; export's output needs none")
      .Placeholder("FIELD");
  command.Switch("--dry-run", flags.dry_run, "Check the file and store nothing; needs no cluster");
  command.Switch("--merge", flags.merge, "Keep a stored row's other columns, not replace the row");
  command.Text("--encoding", flags.encoding, "As iconv names it, if the guess is wrong")
      .Placeholder("NAME");
  command.Custom("--delimiter", set_delimiter, "One character, or tab, if the guess is wrong")
      .Placeholder("CHARACTER");
  command.Choice(
      "--format", flags.reader.format,
      {{"auto", ImportFormat::kAuto}, {"csv", ImportFormat::kCsv}, {"jsonl", ImportFormat::kJson}},
      "What the file holds; csv covers TSV");
  command.Switch("--json", flags.json, "Print the closing count as JSON");
  command.Example("spin-cli --table oui import /usr/share/ieee-data/oui.csv --key Assignment");
  command.Example("spin-cli --table users export | spin-cli --table copy import -");
  command.Action([&] { return RunImport(target, flags); });
}

}  // namespace spinnaker
