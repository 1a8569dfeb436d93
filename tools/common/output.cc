#include "tools/common/output.h"

#include <fmt/core.h>
#include <unistd.h>

#include <cerrno>
#include <cstdio>
#include <iostream>
#include <utility>

#include "engine/base/text.h"

namespace spinnaker {
namespace {

constexpr std::string_view kWipeLine = "\r\x1b[K";

void WriteToStandardError(std::string_view text) {
  std::fwrite(text.data(), 1, text.size(), stderr);
}

std::chrono::milliseconds ProgressPeriod(bool terminal) {
  return std::chrono::milliseconds(terminal ? 500 : 10'000);
}

}  // namespace

void Print(std::string_view text) { std::fwrite(text.data(), 1, text.size(), stdout); }

Status FlushOutput() {
  errno = EIO;
  if (std::fflush(stdout) != 0 || std::ferror(stdout) != 0) {
    return Fail(SystemError("cannot write to standard output", errno));
  }
  return {};
}

void Tell(std::string_view line) { WriteToStandardError(std::string(line) + '\n'); }

bool AskForYes() {
  std::string answer;
  if (isatty(STDIN_FILENO) == 1) {
    Tell("Type yes to go on:");
    std::getline(std::cin, answer);
  }
  return answer == "yes";
}

Progress::Progress(std::string label, uint64_t total, Unit unit)
    : label_(std::move(label)),
      total_(total),
      unit_(unit),
      terminal_(isatty(STDERR_FILENO) == 1),
      start_(std::chrono::steady_clock::now()),
      next_(start_ + ProgressPeriod(terminal_)) {}

void Progress::Update(uint64_t done) {
  const auto now = std::chrono::steady_clock::now();
  if (now < next_) {
    return;
  }
  next_ = now + ProgressPeriod(terminal_);
  const auto show = [this](uint64_t amount) {
    return unit_ == Unit::kBytes ? FormatSize(amount) : std::to_string(amount);
  };
  std::string line = fmt::format("{}: {}", label_, show(done));
  if (total_ != 0) {
    line += fmt::format(" of {} ({}%)", show(total_), done * 100 / total_);
  }
  const double seconds = std::chrono::duration<double>(now - start_).count();
  line += fmt::format(", {}/s", show(static_cast<uint64_t>(static_cast<double>(done) / seconds)));
  WriteToStandardError(terminal_ ? std::string(kWipeLine) + line : line + '\n');
  drawn_ = terminal_;
}

void Progress::Clear() {
  if (std::exchange(drawn_, false)) {
    WriteToStandardError(kWipeLine);
  }
}

}  // namespace spinnaker
