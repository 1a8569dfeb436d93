#pragma once

#include <string>
#include <string_view>

#include "net/client/client.h"
#include "tools/common/json_writer.h"

namespace spinnaker {

// Text for people: UTF-8 stands for itself, and whatever could drive a terminal or break a line is
// escaped.
[[nodiscard]] std::string Legible(std::string_view bytes);

// Prints rows as they come, so that a row of any size takes little memory.
class RowPrinter {
 public:
  enum class Form : uint8_t {
    kJson,          // A line for each row.
    kCells,         // A line for each cell: column, value and version, between tabs.
    kCellsWithKey,  // The same, after the key.
  };

  explicit RowPrinter(Form form) : form_(form) {}

  void Add(const Row& row, bool continued = false);
  // Ends the last row. Output that was cut short is left visibly unfinished.
  void Finish();

 private:
  Form form_;
  JsonWriter json_;
  bool row_open_ = false;
};

}  // namespace spinnaker
