#include <fmt/core.h>

#include <charconv>

#include "engine/base/bounds.h"
#include "engine/base/decimal.h"
#include "tools/cli/commands.h"
#include "tools/cli/input_file.h"
#include "tools/cli/row_printer.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

struct WriteFlags {
  std::string key;
  std::vector<std::string> words;
  std::vector<std::string> versions;
  const Argument* if_version = nullptr;
  std::string value_file;
  bool json = false;

  void DeclareShared(Command& command) {
    if_version = &command
                      .List("--if-version", versions,
                            "Only if the columns have these versions, one for each; 0: absent")
                      .Placeholder("V[,V...]");
    command.Switch("--json", json, "Print the write's version as JSON");
  }
};

Status AddConditions(const WriteFlags& flags, const std::vector<std::string>& columns,
                     Update& update) {
  if (!flags.if_version->given) {
    return {};
  }
  if (columns.empty()) {
    return Fail(Code::kInvalid, "--if-version needs a column: a whole row has no version");
  }
  if (flags.versions.size() != columns.size()) {
    return Fail(Code::kInvalid,
                fmt::format("--if-version needs one version for each column, but has {} for {}",
                            flags.versions.size(), columns.size()));
  }
  for (size_t i = 0; i < columns.size(); ++i) {
    const std::string& text = flags.versions[i];
    Version version = 0;
    const auto [end, error] = std::from_chars(text.data(), text.data() + text.size(), version);
    if (error != std::errc() || end != text.data() + text.size()) {
      return Fail(Code::kInvalid,
                  fmt::format("--if-version: '{}' is not a version; `get --json` shows them",
                              Legible(text)));
    }
    update.IfVersion(columns[i], version);
  }
  return {};
}

Result<std::string> ReadValueFile(const std::string& path) {
  SPIN_ASSIGN(const auto file, InputFile::Open(path));
  SPIN_ASSIGN(std::string value, file->Read(kMaxValueBytes + 1));
  if (value.size() > kMaxValueBytes) {
    return Fail(Code::kInvalid, fmt::format("{} is past the limit of {}MiB for a value",
                                            file->name(), kMaxValueBytes / kMiB));
  }
  return value;
}

Status ApplyAndReport(const CliTarget& target, const WriteFlags& flags, Update update,
                      bool print_version) {
  SPIN_ASSIGN(const Client client, target.Open());
  SPIN_ASSIGN(const Version version, client.Apply(flags.key, std::move(update)));
  if (flags.json) {
    Print(JsonWriter().Object().Field("version", version).End().Line());
  } else if (print_version) {
    Print(fmt::format("{}\n", version));
  }
  return {};
}

Status RunPut(const CliTarget& target, const WriteFlags& flags) {
  std::vector<std::string> words = flags.words;
  if (!flags.value_file.empty()) {
    if (words.size() % 2 == 0) {
      return Fail(Code::kInvalid, "with --value-file, leave out the last column's value");
    }
    SPIN_ASSIGN(words.emplace_back(), ReadValueFile(flags.value_file));
  }
  if (words.size() % 2 != 0) {
    return Fail(Code::kInvalid,
                fmt::format("column '{}' has no value; use put KEY COLUMN VALUE [COLUMN VALUE...]",
                            Legible(words.back())));
  }
  Update update;
  std::vector<std::string> columns;
  for (size_t i = 0; i < words.size(); i += 2) {
    columns.push_back(words[i]);
    update.Put(words[i], std::move(words[i + 1]));
  }
  SPIN_TRY(AddConditions(flags, columns, update));
  return ApplyAndReport(target, flags, std::move(update), /*print_version=*/true);
}

Status RunDelete(const CliTarget& target, const WriteFlags& flags) {
  Update update;
  if (flags.words.empty()) {
    update.DeleteRow();
  }
  for (const std::string& column : flags.words) {
    update.Delete(column);
  }
  SPIN_TRY(AddConditions(flags, flags.words, update));
  return ApplyAndReport(target, flags, std::move(update), /*print_version=*/false);
}

struct IncrementFlags {
  std::string key;
  std::string column;
  std::string by = "1";
  bool json = false;
};

Status RunIncrement(const CliTarget& target, const IncrementFlags& flags) {
  const std::optional<int64_t> by = ParseDecimal(flags.by);
  if (!by) {
    return Fail(Code::kInvalid,
                fmt::format("BY: '{}' is not a 64-bit decimal integer, such as 5 or -1",
                            Legible(flags.by)));
  }
  SPIN_ASSIGN(const Client client, target.Open());
  SPIN_ASSIGN(const int64_t sum, client.Increment(flags.key, flags.column, *by));
  Print(flags.json ? JsonWriter().Object().Field("value", sum).End().Line()
                   : fmt::format("{}\n", sum));
  return {};
}

}  // namespace

void AddWriteCommands(Command& program, const CliTarget& target) {
  Command& put = program.Subcommand("put", "Set columns of a row at once, and print their version");
  auto& put_flags = put.Keep<WriteFlags>();
  put.Text("KEY", put_flags.key, "The row's key").Required();
  put.Rest("COLUMN_VALUE", put_flags.words, "COLUMN VALUE [COLUMN VALUE...]").Required();
  put_flags.DeclareShared(put);
  put.Text("--value-file", put_flags.value_file,
           "Read the last value from here; - is standard input")
      .Placeholder("FILE");
  put.Example("spin-cli put alice email alice@example.com plan free");
  put.Example("spin-cli put alice plan pro --if-version 7");
  put.Example("spin-cli put alice photo --value-file alice.jpg");
  put.Action([&] { return RunPut(target, put_flags); });

  Command& increment =
      program.Subcommand("increment", "Add to the integer in a column, and print the sum");
  auto& increment_flags = increment.Keep<IncrementFlags>();
  increment.Text("KEY", increment_flags.key, "The row's key").Required();
  increment.Text("COLUMN", increment_flags.column, "An absent column counts as 0").Required();
  increment.Text("BY", increment_flags.by, "What to add; it may be negative");
  increment.Switch("--json", increment_flags.json, "Print the sum as JSON");
  increment.Example("spin-cli increment alice logins")
      .Example("spin-cli increment alice credit -5");
  increment.Action([&] { return RunIncrement(target, increment_flags); });

  Command& remove = program.Subcommand("delete", "Delete a row, or some of its columns at once");
  auto& delete_flags = remove.Keep<WriteFlags>();
  remove.Text("KEY", delete_flags.key, "The row's key").Required();
  remove.Rest("COLUMN", delete_flags.words, "Without any, the whole row");
  delete_flags.DeclareShared(remove);
  remove.Example("spin-cli delete alice plan --if-version 8").Example("spin-cli delete alice");
  remove.Action([&] { return RunDelete(target, delete_flags); });
}

}  // namespace spinnaker
