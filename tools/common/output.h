#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

#include "engine/base/result.h"

// Results go to standard output; messages and progress go to standard error.
namespace spinnaker {

// Appends to standard output, which is buffered.
void Print(std::string_view text);

// Fails if anything that was printed could not be written. Command::Main() calls it last.
Status FlushOutput();

// One line on standard error.
void Tell(std::string_view line);

// Whether the operator types "yes". False at once unless standard input is a terminal.
[[nodiscard]] bool AskForYes();

// Shows how long work is getting on: in place on a terminal, else as a line every ten seconds. Work
// that ends within half a second shows nothing.
class Progress {
 public:
  enum class Unit : uint8_t { kItems, kBytes };

  // A `total` of 0 is unknown.
  Progress(std::string label, uint64_t total, Unit unit);
  Progress(const Progress&) = delete;
  Progress& operator=(const Progress&) = delete;
  ~Progress() { Clear(); }

  void Update(uint64_t done);  // Cheap enough to call for each row.
  void Clear();                // Wipes the line, so that something else can be printed.

 private:
  std::string label_;
  uint64_t total_;
  Unit unit_;
  bool terminal_;
  bool drawn_ = false;
  std::chrono::steady_clock::time_point start_;
  std::chrono::steady_clock::time_point next_;
};

}  // namespace spinnaker
