#pragma once

#include <sys/types.h>

#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "engine/base/clock.h"
#include "engine/base/result.h"

namespace spinnaker {

// A process that never outlives this object, nor the thread that started it, however that ends. It
// is in a session of its own, so a terminal's signals reach only its parent.
class ChildProcess {
 public:
  // `command[0]` is looked for in PATH unless it has a slash. Output is appended to `output_path`.
  static Result<std::unique_ptr<ChildProcess>> Start(const std::vector<std::string>& command,
                                                     const std::string& output_path,
                                                     const std::string& working_directory = ".");

  ChildProcess(const ChildProcess&) = delete;
  ChildProcess& operator=(const ChildProcess&) = delete;
  ~ChildProcess();  // Kills it, and waits.

  [[nodiscard]] pid_t pid() const { return pid_; }
  void Signal(int signal_number);  // Does nothing once it has ended.

  // How it ended, as in "exited with status 2"; nothing if it still runs after `patience`.
  std::optional<std::string> Wait(Duration patience = {});

  // The last whole lines that it has printed.
  [[nodiscard]] std::string RecentOutput(size_t most_bytes = 2048) const;

 private:
  ChildProcess(pid_t pid, std::string output_path, off_t output_start);

  pid_t pid_;
  std::string output_path_;
  off_t output_start_;
  std::optional<std::string> ending_;
};

// The path of another of this project's programs: beside the running one, else in its build tree,
// else just `name`, for PATH to find.
[[nodiscard]] std::string FindProgram(const std::string& name);

}  // namespace spinnaker
