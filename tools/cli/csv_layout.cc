#include "tools/cli/csv_layout.h"

#include <fmt/core.h>

#include <algorithm>
#include <optional>

#include "tools/cli/field_names.h"
#include "tools/cli/row_printer.h"

namespace spinnaker {
namespace {

constexpr uint64_t kMostLinesAboveHeader = 100;

// Takes one record off `text`; nothing if it is malformed.
std::optional<std::vector<std::string>> TakeCsvRecord(std::string_view& text, CsvDialect dialect) {
  CsvParser parser(dialect);
  while (!parser.complete()) {
    const Result<size_t> taken = parser.Feed(text);
    if (!taken) {
      return std::nullopt;
    }
    text.remove_prefix(*taken);
  }
  return std::move(parser.fields());
}

std::string_view TakeTextLine(std::string_view& text) {
  const std::string_view line = text.substr(0, text.find_first_of("\r\n"));
  text.remove_prefix(line.size());
  text.remove_prefix(std::min<size_t>(text.starts_with("\r\n") ? 2 : 1, text.size()));
  return line;
}

// Whether a space follows every delimiter before a bare field, in the header and the first rows.
bool IsPadded(std::string_view text, char delimiter) {
  bool quoted = false;
  bool seen = false;
  text = text.substr(0, 16 * kKiB);
  const size_t header_end = text.find_first_of("\r\n");
  for (size_t i = 0; i + 1 < text.size(); ++i) {
    quoted ^= text[i] == '"';
    if (text[i] == delimiter && !quoted) {
      if (std::string_view(" \"\r\n").find(text[i + 1]) == std::string_view::npos) {
        return false;
      }
      seen |= i < header_end && text[i + 1] == ' ';
    }
  }
  return seen;
}

// One line, read with one delimiter, as if it were the header.
struct HeaderCandidate {
  uint64_t line = 0;
  CsvDialect dialect;
  std::vector<std::string> names;
  size_t named = 0;       // How many of `names` are not empty.
  std::string_view rest;  // The text after it.

  [[nodiscard]] std::vector<std::string_view> views() const { return {names.begin(), names.end()}; }

  [[nodiscard]] bool FitsNextRow() const {
    for (std::string_view text = rest; !text.empty();) {
      const auto fields = TakeCsvRecord(text, dialect);
      if (!fields || !IsBlankRecord(*fields)) {
        return fields && fields->size() == names.size();
      }
    }
    return true;
  }
};

class HeaderSearch {
 public:
  HeaderSearch(std::string delimiters, const RowReaderOptions& options)
      : delimiters_(std::move(delimiters)), widest_above_(delimiters_.size()), options_(&options) {}

  // Returns true once the search is over.
  bool Consider(std::string_view text, uint64_t line) {
    for (size_t i = 0; i < delimiters_.size(); ++i) {
      HeaderCandidate candidate = Read(text, line, delimiters_[i]);
      const bool widest_yet = candidate.named > widest_above_[i];
      widest_above_[i] = std::max(widest_above_[i], candidate.named);
      if (candidate.named > widest_.named) {
        widest_ = candidate;
      }
      if (!widest_yet || candidate.named < 2 || !NamesKey(candidate)) {
        continue;
      }
      // A line such as "Sorted by,id" above the table names the key too.
      const bool fits = candidate.FitsNextRow();
      if (!header_ || fits) {
        header_ = std::move(candidate);
      }
      if (fits) {
        return true;
      }
    }
    return false;
  }

  [[nodiscard]] const HeaderCandidate& best() const { return header_ ? *header_ : widest_; }

 private:
  [[nodiscard]] HeaderCandidate Read(std::string_view text, uint64_t line, char delimiter) const {
    const std::string& given = options_->delimiter;
    const bool padded = given.empty() ? IsPadded(text, delimiter) : given.size() > 1;
    HeaderCandidate candidate{.line = line, .dialect = {delimiter, padded}, .rest = text};
    if (const auto fields = TakeCsvRecord(candidate.rest, candidate.dialect)) {
      for (const std::string& field : *fields) {
        candidate.named += candidate.names.emplace_back(TrimName(field)).empty() ? 0 : 1;
      }
    }
    return candidate;
  }

  [[nodiscard]] bool NamesKey(const HeaderCandidate& candidate) const {
    if (!options_->key_field) {
      return false;
    }
    const Result<size_t> found = FindKeyField(candidate.views(), *options_->key_field);
    return found || found.error().code != Code::kNotFound;
  }

  std::string delimiters_;
  std::vector<size_t> widest_above_;  // For each delimiter.
  const RowReaderOptions* options_;
  std::optional<HeaderCandidate> header_;
  HeaderCandidate widest_{.line = 1};
};

// Excel's "sep=;", perhaps in quotes or padded with empty fields.
std::optional<char> DeclaredDelimiter(std::string_view line) {
  line.remove_prefix(line.starts_with('"') ? 1 : 0);
  if (line.size() < 5 || !(line.starts_with("sep=") || line.starts_with("SEP=")) ||
      line.find_first_not_of(std::string("\" ") + line[4], 5) != std::string_view::npos) {
    return std::nullopt;
  }
  return line[4];
}

Result<size_t> CheckHeader(const HeaderCandidate& header, const RowReaderOptions& options) {
  if (header.named == 0) {
    return Fail(Code::kInvalid, "there is no header, or a quote in it is never closed");
  }
  if (!options.key_field) {
    return Fail(Code::kInvalid, "say which field is the key, with --key: the fields are " +
                                    ListNames(header.views()));
  }
  SPIN_TRY(CheckDistinct(header.views()));
  SPIN_ASSIGN(const size_t key_index, FindKeyField(header.views(), *options.key_field));
  if (header.named < 2) {
    return Fail(Code::kInvalid,
                "the key is the only field, so there is no column to store; if there are others, "
                "name their separator with --delimiter");
  }
  return key_index;
}

}  // namespace

Result<CsvLayout> FindCsvLayout(std::string_view start, const RowReaderOptions& options) {
  std::string_view text = start;
  std::string_view below_first = start;
  const std::optional<char> declared = DeclaredDelimiter(TakeTextLine(below_first));
  std::string delimiters = ",;\t|";
  if (declared) {
    delimiters = std::string(1, *declared);
    text = below_first;
  }
  HeaderSearch search(options.delimiter.empty() ? delimiters : options.delimiter.substr(0, 1),
                      options);
  uint64_t first_text_line = 0;
  for (uint64_t line = declared ? 2 : 1; line <= kMostLinesAboveHeader && !text.empty(); ++line) {
    const std::string_view from_here = text;
    if (TakeTextLine(text).find_first_not_of(" \t,;|") == std::string_view::npos) {
      continue;
    }
    first_text_line = first_text_line == 0 ? line : first_text_line;
    if (search.Consider(from_here, line)) {
      break;
    }
  }

  const HeaderCandidate& header = search.best();
  const Result<size_t> key_index = CheckHeader(header, options);
  if (!key_index) {
    return FailAtLine(header.line, key_index.error().message);
  }
  if (header.line > first_text_line) {
    options.note(
        fmt::format("the header is on line {}; what is above it is left out", header.line));
  }
  if (header.dialect.padded && options.delimiter.empty()) {
    options.note(fmt::format("the space after each '{0}' is left out; --delimiter '{0}' keeps it",
                             Legible({&header.dialect.delimiter, 1})));
  }
  return CsvLayout{header.dialect, header.names, *key_index, start.size() - header.rest.size()};
}

}  // namespace spinnaker
