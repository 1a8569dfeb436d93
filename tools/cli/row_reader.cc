#include "tools/cli/row_reader.h"

#include <fmt/core.h>

namespace spinnaker {
namespace {

// A table's title or first field may start with a bracket too, so this looks a little further.
bool LooksLikeJson(std::string_view text) {
  const auto take = [&text](std::string_view any_of) {
    text.remove_prefix(std::min(text.size(), text.find_first_not_of(" \t\r\n")));
    const bool found = !text.empty() && any_of.find(text.front()) != std::string_view::npos;
    text.remove_prefix(found ? 1 : 0);
    return found;
  };
  if (text.starts_with("//") || text.starts_with("```")) {  // Let the JSON reader name the fault.
    text.remove_prefix(std::min(text.size(), text.find_first_of("\r\n")));
  }
  return (take("[") && take("]")) || (take("{") && take("\"'}"));
}

}  // namespace

tl::unexpected<Error> FailAtLine(uint64_t line, std::string_view cause) {
  return Fail(Code::kInvalid, fmt::format("line {}: {}", line, cause));
}

Status ReadRows(TextInput& input, const RowReaderOptions& options) {
  const std::string_view start = input.Peek(4 * kKiB);
  if (start.size() < 4 * kKiB && start.find_first_not_of(" \t\r\n") == std::string_view::npos) {
    SPIN_TRY(input.fault());
    // An empty table's export is empty. Any other file should at least have had a header.
    return options.key_field ? Fail(Code::kInvalid, "it is empty") : Status();
  }
  const bool json = options.format == ImportFormat::kAuto
                        ? options.delimiter.empty() && LooksLikeJson(start)
                        : options.format == ImportFormat::kJson;
  Status read = json ? ReadJsonRows(input, options) : ReadCsvRows(input, options);
  if (input.decoder().guessed_windows_1252()) {
    options.note("it is not UTF-8, so it was read as Windows-1252; --encoding names another");
  }
  return read;
}

}  // namespace spinnaker
