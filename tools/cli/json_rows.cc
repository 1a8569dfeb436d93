#include <fmt/core.h>

#include <algorithm>

#include "tools/cli/field_names.h"
#include "tools/cli/json_events.h"
#include "tools/cli/row_printer.h"
#include "tools/cli/row_reader.h"
#include "tools/common/spelling.h"

namespace spinnaker {
namespace {

constexpr size_t kCellOverheadBytes = 2 * sizeof(std::string);

Status CheckRowBytes(size_t bytes) {
  if (bytes > kMaxImportRowBytes) {
    return Fail(Code::kInvalid,
                fmt::format("the row is past import's limit of {}MiB", kMaxImportRowBytes / kMiB));
  }
  return {};
}

void AppendJsonString(std::string& out, std::string_view text) {
  constexpr std::string_view kEscaped = "\"\\\b\f\n\r\t";
  constexpr std::string_view kLetters = "\"\\bfnrt";
  out += '"';
  for (const char byte : text) {
    if (const size_t index = kEscaped.find(byte); index != std::string_view::npos) {
      out.append(1, '\\').append(1, kLetters[index]);
    } else if (static_cast<unsigned char>(byte) < 0x20) {
      out += fmt::format("\\u{:04x}", static_cast<int>(byte));
    } else {
      out += byte;
    }
  }
  out += '"';
}

// Any object. A string gives its text, and every other value its JSON, without white space.
class PlainObject final : public JsonListener {
 public:
  Status OnOpen(char bracket) override { return depth_++ == 0 ? Status() : Nest({&bracket, 1}); }

  Status OnClose(char bracket) override {
    if (--depth_ > 0) {
      row_.cells.back().second += bracket;
    }
    return {};
  }

  Status OnName(std::string& name) override {
    if (depth_ > 1) {
      SPIN_TRY(OnString(name));
      row_.cells.back().second += ':';
      return {};
    }
    bytes_ += kCellOverheadBytes + name.size();
    row_.cells.emplace_back(std::move(name), "");
    scalar_.push_back(false);
    return CheckRowBytes(bytes_);
  }

  Status OnString(std::string& text) override {
    if (depth_ > 1) {
      std::string quoted;
      AppendJsonString(quoted, text);
      return Nest(quoted);
    }
    scalar_.back() = true;
    return Nest(text);
  }

  Status OnLiteral(std::string text) override {
    scalar_.back() = depth_ == 1 && text != "null";
    return Nest(text);
  }

  Result<ImportRow> TakeRow(const std::string& key_field) {
    std::vector<std::string_view> names;
    names.reserve(row_.cells.size());
    for (const auto& [name, value] : row_.cells) {
      names.emplace_back(name);
    }
    SPIN_TRY(CheckDistinct(names));
    SPIN_ASSIGN(const size_t index, FindKeyField(names, key_field));
    row_.key = std::move(row_.cells[index].second);
    if (!scalar_[index] || TrimName(row_.key).empty()) {
      return Fail(Code::kInvalid,
                  fmt::format("the key is missing: the field '{}' is {}", Legible(names[index]),
                              scalar_[index] ? "empty" : "no string or number"));
    }
    row_.cells.erase(row_.cells.begin() + static_cast<ptrdiff_t>(index));
    if (row_.cells.empty()) {
      return Fail(Code::kInvalid, "the key is the only field, so there is no column to store");
    }
    return std::move(row_);
  }

 private:
  // Adds to the value of the current field.
  Status Nest(std::string_view text) {
    std::string& value = row_.cells.back().second;
    if (!value.empty() && value.back() != '{' && value.back() != '[' && value.back() != ':') {
      value += ',';
    }
    value += text;
    bytes_ += text.size() + 1;
    return CheckRowBytes(bytes_);
  }

  ImportRow row_;
  std::vector<bool> scalar_;  // For each cell: whether it could be a key.
  size_t depth_ = 0;
  size_t bytes_ = 0;
};

// {"key": "k", "columns": {"c": {"value": "v", "version": 7}}}, with its bytes spelled.
class ExportedObject final : public JsonListener {
 public:
  ExportedObject(uint64_t line, const RowReaderOptions& options) : options_(&options) {
    row_.line = line;
  }

  Status OnOpen(char bracket) override {
    const bool expected = depth_ == 0 || depth_ == 2 || (depth_ == 1 && name_ == "columns");
    ++depth_;
    has_value_ = false;
    return bracket == '{' && expected ? Status() : NotAnExport();
  }

  Status OnClose(char /*bracket*/) override {
    if (--depth_ == 0) {
      return has_key_ && !row_.cells.empty() ? Status() : NotAnExport();
    }
    return depth_ == 2 && !has_value_ ? NotAnExport() : Status();
  }

  Status OnName(std::string& name) override {
    if (depth_ != 2) {
      name_ = std::move(name);
      return {};
    }
    if (has_key_ && bytes_ > kMaxRequestBytes) {
      ImportRow part{row_.line, row_.key, std::exchange(row_.cells, {}),
                     std::exchange(row_.first_part, false), /*last_part=*/false};
      bytes_ = 0;
      stored_ = options_->store(part);
      SPIN_TRY(stored_);
    }
    SPIN_ASSIGN(std::string column, UnspellBytes(name));
    bytes_ += kCellOverheadBytes + column.size();
    row_.cells.emplace_back(std::move(column), "");
    return CheckRowBytes(bytes_);
  }

  Status OnString(std::string& text) override {
    if (depth_ == 1 && name_ == "key" && !std::exchange(has_key_, true)) {
      SPIN_ASSIGN(row_.key, UnspellBytes(text));
    } else if (depth_ == 3 && name_ == "value" && !std::exchange(has_value_, true)) {
      SPIN_ASSIGN(row_.cells.back().second, UnspellBytes(text));
      bytes_ += text.size();
    } else {
      return NotAnExport();
    }
    return {};
  }

  Status OnLiteral(std::string /*text*/) override {
    return depth_ == 3 && name_ == "version" ? Status() : NotAnExport();
  }

  ImportRow& row() { return row_; }
  [[nodiscard]] const Status& stored() const { return stored_; }

 private:
  static Status NotAnExport() {
    return Fail(Code::kInvalid,
                "this is not a row as export writes it; say which field is the key, with --key");
  }

  const RowReaderOptions* options_;
  ImportRow row_;
  std::string name_;
  size_t depth_ = 0;
  size_t bytes_ = 0;
  bool has_key_ = false;
  bool has_value_ = false;
  Status stored_;
};

// `--key key` on export's output means the same as no --key.
bool IsExport(std::string_view start, const RowReaderOptions& options) {
  const std::string_view line = start.substr(0, start.find('\n'));
  std::string compact;
  std::ranges::remove_copy(line, std::back_inserter(compact), ' ');
  return !options.key_field || (*options.key_field == "key" && compact.starts_with(R"({"key":")") &&
                                compact.find(R"(","columns":{")") != std::string::npos &&
                                compact.find(R"(":{"value":")") != std::string::npos);
}

Status ReadJsonRow(TextInput& input, const RowReaderOptions& options, bool exported) {
  const uint64_t line = input.line();
  Result<ImportRow> row;
  if (exported) {
    ExportedObject object(line, options);
    row = ReadJsonObject(input, object).map([&] { return std::move(object.row()); });
    SPIN_TRY(object.stored());
  } else {
    PlainObject object;
    row =
        ReadJsonObject(input, object).and_then([&] { return object.TakeRow(*options.key_field); });
  }
  if (!row) {
    SPIN_TRY(input.status());
    return FailAtLine(line, row.error().message);
  }
  row->line = line;
  return options.store(*row);
}

// The next byte that is not white space, which is left unread; nothing at the end.
std::optional<char> NextJsonMark(TextInput& input) {
  for (std::string_view text = input.Peek(); !text.empty(); text = input.Peek()) {
    const size_t mark = text.find_first_not_of(" \t\r\n");
    input.Skip(std::min(mark, text.size()));
    if (mark != std::string_view::npos) {
      return text[mark];
    }
  }
  return std::nullopt;
}

}  // namespace

Status ReadJsonRows(TextInput& input, const RowReaderOptions& options) {
  const bool exported = IsExport(input.Peek(), options);
  bool in_array = NextJsonMark(input) == '[';
  input.Skip(in_array ? 1 : 0);
  while (const std::optional<char> mark = NextJsonMark(input)) {
    if (mark == '{') {
      SPIN_TRY(ReadJsonRow(input, options, exported));
    } else if (in_array && (mark == ',' || mark == ']')) {
      in_array = mark == ',';
      input.Skip(1);
    } else {
      const std::string_view text = input.Peek().substr(0, 24);
      return FailAtLine(input.line(),
                        fmt::format("a row must be a JSON object, not '{}'",
                                    Legible(text.substr(0, text.find_first_of("\r\n")))));
    }
  }
  SPIN_TRY(input.status());
  return in_array ? FailAtLine(input.line(), "the array is never closed") : Status();
}

}  // namespace spinnaker
