#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

#include "tools/cli/csv_parser.h"
#include "tools/cli/row_reader.h"

namespace spinnaker {

struct CsvLayout {
  CsvDialect dialect;
  std::vector<std::string> names;  // Trimmed. Empty for a field without a name.
  size_t key_index = 0;
  size_t data_offset = 0;  // Of what follows the header.
};

// Finds the header and the delimiter in the first lines of a file. The header is the first line
// that names the key among other fields, if the lines above it are narrower, as a title is.
Result<CsvLayout> FindCsvLayout(std::string_view start, const RowReaderOptions& options);

}  // namespace spinnaker
