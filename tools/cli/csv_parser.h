#pragma once

#include <csv.h>

#include <string>
#include <string_view>
#include <vector>

#include "engine/base/result.h"

namespace spinnaker {

struct CsvDialect {
  char delimiter = ',';
  bool padded = false;  // A space after a delimiter belongs to the delimiter.
};

// Splits text into records, with libcsv. Fields keep their spaces, and their line ends if they are
// quoted. A quote in the middle of a bare field is just a character, as in `5" disk`.
class CsvParser {
 public:
  explicit CsvParser(CsvDialect dialect);
  CsvParser(const CsvParser&) = delete;
  CsvParser& operator=(const CsvParser&) = delete;
  ~CsvParser() { csv_free(&parser_); }

  // Reads `text` up to the end of the next record at most, and returns how much that is. An empty
  // `text` is the end of the input.
  Result<size_t> Feed(std::string_view text);

  // Whether the last Feed() ended a record. An empty line is a record without fields.
  [[nodiscard]] bool complete() const { return complete_; }
  [[nodiscard]] std::vector<std::string>& fields() { return fields_; }

 private:
  static void OnField(void* bytes, size_t size, void* self);
  static void OnRecordEnd(int terminator, void* self);
  Status Parse(std::string_view text);

  csv_parser parser_{};
  CsvDialect dialect_;
  std::vector<std::string> fields_;
  size_t record_bytes_ = 0;
  bool complete_ = false;
  bool after_delimiter_ = false;
};

[[nodiscard]] bool IsBlankRecord(const std::vector<std::string>& fields);

}  // namespace spinnaker
