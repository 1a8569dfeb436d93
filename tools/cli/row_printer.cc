#include "tools/cli/row_printer.h"

#include <fmt/core.h>

#include <utility>

#include "engine/base/text.h"
#include "tools/common/output.h"
#include "tools/common/spelling.h"

namespace spinnaker {

std::string Legible(std::string_view bytes) {
  if (!IsUtf8(bytes)) {
    return Printable(bytes);
  }
  std::string text;
  for (size_t i = 0; i < bytes.size(); ++i) {
    const auto byte = static_cast<unsigned char>(bytes[i]);
    if (byte == 0xC2 && static_cast<unsigned char>(bytes[i + 1]) < 0xA0) {  // A C1 control.
      text += Printable(bytes.substr(i++, 2));
    } else if (byte < 0x20 || byte == 0x7F || byte == '\\') {
      text += Printable(bytes.substr(i, 1));
    } else {
      text += bytes[i];
    }
  }
  return text;
}

void RowPrinter::Add(const Row& row, bool continued) {
  if (form_ != Form::kJson) {
    const std::string key = form_ == Form::kCellsWithKey ? Legible(row.key) + '\t' : "";
    for (const auto& [column, cell] : row.columns) {
      Print(fmt::format("{}{}\t{}\t{}\n", key, Legible(column), Legible(cell.value), cell.version));
    }
    return;
  }
  if (!continued) {
    Finish();
    json_.Object().Field("key", row.key).Key("columns").Object();
    row_open_ = true;
  }
  for (const auto& [column, cell] : row.columns) {
    json_.Key(column).Object().Field("value", cell.value).Field("version", cell.version).End();
  }
  Print(json_.Take());
}

void RowPrinter::Finish() {
  if (std::exchange(row_open_, false)) {
    Print(json_.End().End().Line());
    json_ = {};
  }
}

}  // namespace spinnaker
