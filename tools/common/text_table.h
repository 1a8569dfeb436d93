#pragma once

#include <string>
#include <vector>

namespace spinnaker {

// Aligned columns for people. Cells are printed as they are: pass stored bytes through Printable().
class TextTable {
 public:
  // A heading that starts with '>' aligns its column to the right. Without headings, as for a list
  // of names and values, there is no heading line.
  explicit TextTable(std::vector<std::string> headings = {});

  void Add(std::vector<std::string> row);
  [[nodiscard]] std::string Render() const;  // Each line ends in a newline.

 private:
  std::vector<bool> to_right_;
  std::vector<std::vector<std::string>> rows_;
};

}  // namespace spinnaker
