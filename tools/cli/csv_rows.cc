#include <fmt/core.h>

#include <algorithm>

#include "tools/cli/csv_layout.h"
#include "tools/cli/field_names.h"
#include "tools/cli/row_printer.h"
#include "tools/cli/row_reader.h"

namespace spinnaker {
namespace {

Status CheckCsvRecord(const std::vector<std::string>& fields, const CsvLayout& layout) {
  const std::vector<std::string>& names = layout.names;
  // A delimiter at the end of the header makes a field that the rows need not have.
  const auto is_empty = [](const std::string& name) { return name.empty(); };
  const size_t needed = names.rend() - std::find_if_not(names.rbegin(), names.rend(), is_empty);
  if (fields.size() < needed || fields.size() > names.size()) {
    return Fail(Code::kInvalid,
                fmt::format("the row is ragged: it has {} field{}, but the header has {}{}",
                            fields.size(), fields.size() == 1 ? "" : "s", names.size(),
                            fields.size() < needed ? ""
                                                   : "; put quotes round a value that holds the "
                                                     "delimiter"));
  }
  bool repeats_header = true;
  for (size_t i = 0; i < fields.size(); ++i) {
    repeats_header = repeats_header && TrimName(fields[i]) == names[i];
    if (names[i].empty() && !TrimName(fields[i]).empty()) {
      return Fail(Code::kInvalid,
                  fmt::format("field {} has a value, but no name in the header; name it", i + 1));
    }
  }
  if (repeats_header) {
    return Fail(Code::kInvalid,
                "the header is repeated, as when files are joined; remove this line");
  }
  if (TrimName(fields[layout.key_index]).empty()) {
    return Fail(Code::kInvalid, fmt::format("the key is missing: the field '{}' is empty",
                                            Legible(names[layout.key_index])));
  }
  return {};
}

ImportRow RowOfRecord(uint64_t line, std::vector<std::string>& fields, const CsvLayout& layout) {
  ImportRow row{.line = line, .key = std::move(fields[layout.key_index])};
  row.cells.reserve(fields.size());
  for (size_t i = 0; i < fields.size(); ++i) {
    if (i != layout.key_index && !layout.names[i].empty()) {
      row.cells.emplace_back(layout.names[i], std::move(fields[i]));
    }
  }
  return row;
}

}  // namespace

Status ReadCsvRows(TextInput& input, const RowReaderOptions& options) {
  constexpr size_t kSampleBytes = 1 * kMiB;
  const std::string_view start = input.Peek(kSampleBytes);
  const Result<CsvLayout> layout = FindCsvLayout(start, options);
  if (!layout || layout->data_offset == start.size()) {
    SPIN_TRY(input.fault());  // It cut the header short.
  }
  SPIN_TRY(layout);
  if (layout->data_offset == start.size() && start.size() >= kSampleBytes) {
    return Fail(Code::kInvalid, "the header does not end within the first 1MiB");
  }
  input.Skip(layout->data_offset);

  CsvParser parser(layout->dialect);
  uint64_t line = input.line();
  for (bool ended = false; !ended;) {
    const std::string_view text = input.Peek();
    ended = text.empty();
    SPIN_TRY(input.status());
    const Result<size_t> taken = parser.Feed(text);
    if (!taken) {
      return FailAtLine(line, taken.error().message);
    }
    input.Skip(*taken);
    if (!parser.complete()) {
      continue;
    }
    if (!IsBlankRecord(parser.fields())) {
      if (const Status checked = CheckCsvRecord(parser.fields(), *layout); !checked) {
        return FailAtLine(line, checked.error().message);
      }
      ImportRow row = RowOfRecord(line, parser.fields(), *layout);
      SPIN_TRY(options.store(row));
    }
    line = input.line();
  }
  return {};
}

}  // namespace spinnaker
