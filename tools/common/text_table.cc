#include "tools/common/text_table.h"

#include <algorithm>
#include <utility>

namespace spinnaker {
namespace {

// In code points, so that the blocks of a histogram line up.
size_t CellWidth(const std::string& cell) {
  return static_cast<size_t>(
      std::ranges::count_if(cell, [](unsigned char byte) { return (byte & 0xC0) != 0x80; }));
}

}  // namespace

TextTable::TextTable(std::vector<std::string> headings) {
  for (std::string& heading : headings) {
    to_right_.push_back(heading.starts_with('>'));
    heading.erase(0, to_right_.back() ? 1 : 0);
  }
  if (!headings.empty()) {
    Add(std::move(headings));
  }
}

void TextTable::Add(std::vector<std::string> row) {
  to_right_.resize(std::max(to_right_.size(), row.size()));
  rows_.push_back(std::move(row));
}

std::string TextTable::Render() const {
  std::vector<size_t> widths(to_right_.size());
  for (const auto& row : rows_) {
    for (size_t i = 0; i < row.size(); ++i) {
      widths[i] = std::max(widths[i], CellWidth(row[i]));
    }
  }
  std::string text;
  for (const auto& row : rows_) {
    std::string line;
    for (size_t i = 0; i < row.size(); ++i) {
      const std::string padding(widths[i] - CellWidth(row[i]), ' ');
      line += to_right_[i] ? padding + row[i] : row[i] + padding;
      line += "  ";
    }
    text.append(line, 0, line.find_last_not_of(' ') + 1).push_back('\n');
  }
  return text;
}

}  // namespace spinnaker
