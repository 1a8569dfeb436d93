#pragma once

#include <cstdint>
#include <functional>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "engine/base/bounds.h"
#include "tools/cli/text_input.h"

// Rows from CSV, TSV or JSON Lines, one at a time.
namespace spinnaker {

// A row is held in memory until its end. Only export's own lines may be longer.
inline constexpr size_t kMaxImportRowBytes = 64 * kMiB;

struct ImportRow {
  uint64_t line = 0;  // Where it starts.
  std::string key;
  std::vector<std::pair<std::string, std::string>> cells;
  // A very long row of export's comes in parts.
  bool first_part = true;
  bool last_part = true;
};

enum class ImportFormat : uint8_t { kAuto, kCsv, kJson };

struct RowReaderOptions {
  ImportFormat format = ImportFormat::kAuto;
  std::optional<std::string> key_field;
  std::string delimiter;  // One byte, which a space may follow; or empty, to find it out.

  std::function<Status(ImportRow&)> store;       // It may take the row's contents.
  std::function<void(const std::string&)> note;  // Hears of each guess that the user should know.
};

// Stops at the first fault, whose message starts with its line, or when `store` fails.
Status ReadRows(TextInput& input, const RowReaderOptions& options);

// For the readers of each format.
Status ReadCsvRows(TextInput& input, const RowReaderOptions& options);
Status ReadJsonRows(TextInput& input, const RowReaderOptions& options);
[[nodiscard]] tl::unexpected<Error> FailAtLine(uint64_t line, std::string_view cause);

}  // namespace spinnaker
