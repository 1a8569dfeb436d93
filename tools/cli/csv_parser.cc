#include "tools/cli/csv_parser.h"

#include <fmt/core.h>

#include <algorithm>
#include <utility>

#include "engine/base/check.h"
#include "tools/cli/field_names.h"
#include "tools/cli/row_reader.h"

namespace spinnaker {
namespace {

constexpr unsigned char kStrictCsv = CSV_STRICT | CSV_STRICT_FINI | CSV_REPALL_NL;

}  // namespace

CsvParser::CsvParser(CsvDialect dialect) : dialect_(dialect) {
  SPIN_CHECK(csv_init(&parser_, kStrictCsv) == 0);
  csv_set_delim(&parser_, static_cast<unsigned char>(dialect.delimiter));
  csv_set_space_func(&parser_, [](unsigned char /*byte*/) { return 0; });
  csv_set_blk_size(&parser_, 64 * kKiB);
}

void CsvParser::OnField(void* bytes, size_t size, void* self) {
  auto& parser = *static_cast<CsvParser*>(self);
  parser.fields_.emplace_back(std::string_view(static_cast<const char*>(bytes), size));
  parser.record_bytes_ += sizeof(std::string) + size;
}

void CsvParser::OnRecordEnd(int /*terminator*/, void* self) {
  static_cast<CsvParser*>(self)->complete_ = true;
}

Result<size_t> CsvParser::Feed(std::string_view text) {
  if (std::exchange(complete_, false)) {
    fields_.clear();
    record_bytes_ = 0;
  }
  if (text.empty()) {
    if (csv_fini(&parser_, OnField, OnRecordEnd, this) != 0) {
      return Fail(Code::kInvalid, "a quote in this row is never closed");
    }
    complete_ = true;
    return 0;
  }
  if (std::exchange(after_delimiter_, false) && text.front() == ' ') {
    return 1;
  }

  const auto stop = std::ranges::find_if(text, [this](char byte) {
    return byte == '\n' || byte == '\r' || (dialect_.padded && byte == dialect_.delimiter);
  });
  text = text.substr(0, stop - text.begin() + 1);
  const size_t fields_before = fields_.size();
  SPIN_TRY(Parse(text));
  after_delimiter_ = dialect_.padded && !complete_ && fields_.size() > fields_before;

  if (parser_.entry_pos > kMaxValueBytes + 1) {
    return Fail(
        Code::kInvalid,
        fmt::format("a field is past the limit of {}MiB for a value{}", kMaxValueBytes / kMiB,
                    parser_.quoted != 0 ? "; is its quote never closed?" : ""));
  }
  if (record_bytes_ > kMaxImportRowBytes) {
    return Fail(Code::kInvalid,
                fmt::format("the row is past import's limit of {}MiB", kMaxImportRowBytes / kMiB));
  }
  return text.size();
}

Status CsvParser::Parse(std::string_view text) {
  while (true) {
    text.remove_prefix(csv_parse(&parser_, text.data(), text.size(), OnField, OnRecordEnd, this));
    if (text.empty()) {
      return {};
    }
    if (csv_error(&parser_) != CSV_EPARSE) {
      return Fail(Code::kInvalid, csv_strerror(csv_error(&parser_)));
    }
    if (parser_.quoted != 0) {
      return Fail(Code::kInvalid,
                  "a quote in this row is never closed, or text follows the closing quote; write a "
                  "quote inside a quoted field as \"\"");
    }
    // Strict mode stopped at a quote in a bare field.
    csv_set_opts(&parser_, CSV_REPALL_NL);
    text.remove_prefix(csv_parse(&parser_, text.data(), 1, OnField, OnRecordEnd, this));
    csv_set_opts(&parser_, kStrictCsv);
  }
}

bool IsBlankRecord(const std::vector<std::string>& fields) {
  return std::ranges::all_of(fields,
                             [](const std::string& field) { return TrimName(field).empty(); });
}

}  // namespace spinnaker
