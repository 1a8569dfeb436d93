#include "tools/common/child_process.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <csignal>
#include <cstring>
#include <filesystem>
#include <fstream>
#include <iterator>
#include <utility>

namespace spinnaker {
namespace {

// Runs between fork() and exec(), so it allocates nothing. Returns only if it has failed.
void BecomeChild(char* const* arguments, const char* directory, int output, pid_t parent) {
  sigset_t none;
  sigemptyset(&none);
  if (prctl(PR_SET_PDEATHSIG, SIGKILL) != 0 || getppid() != parent || setsid() < 0 ||
      pthread_sigmask(SIG_SETMASK, &none, nullptr) != 0 || chdir(directory) != 0 ||
      dup2(open("/dev/null", O_RDONLY | O_CLOEXEC), STDIN_FILENO) < 0 ||
      dup2(output, STDOUT_FILENO) < 0 || dup2(output, STDERR_FILENO) < 0) {
    return;
  }
  execvp(arguments[0], arguments);
}

std::string DescribeEnding(int status) {
  return WIFEXITED(status) ? fmt::format("exited with status {}", WEXITSTATUS(status))
                           : fmt::format("was ended by signal {}", WTERMSIG(status));
}

}  // namespace

Result<std::unique_ptr<ChildProcess>> ChildProcess::Start(const std::vector<std::string>& command,
                                                          const std::string& output_path,
                                                          const std::string& working_directory) {
  std::vector<std::string> words = command;
  std::vector<char*> arguments(words.size() + 1);
  std::ranges::transform(words, arguments.begin(), [](std::string& word) { return word.data(); });

  const int output = open(output_path.c_str(), O_WRONLY | O_CREAT | O_APPEND | O_CLOEXEC, 0600);
  if (output < 0) {
    return Fail(SystemError("cannot open " + output_path, errno));
  }
  const off_t output_start = lseek(output, 0, SEEK_END);
  const pid_t parent = getpid();
  std::array<int, 2> report = {-1, -1};  // Carries errno if exec() fails.
  const pid_t pid = pipe2(report.data(), O_CLOEXEC) == 0 ? fork() : -1;
  if (pid == 0) {
    BecomeChild(arguments.data(), working_directory.c_str(), output, parent);
    const int error_number = errno;
    _exit(write(report[1], &error_number, sizeof error_number) < 0 ? 126 : 127);
  }
  int error_number = pid < 0 ? errno : 0;
  close(output);
  close(report[1]);
  std::unique_ptr<ChildProcess> child;
  if (pid > 0) {
    child.reset(new ChildProcess(pid, output_path, output_start));
    while (read(report[0], &error_number, sizeof error_number) < 0 && errno == EINTR) {
    }
  }
  close(report[0]);
  if (error_number != 0) {
    return Fail(SystemError("cannot run " + command.front(), error_number));
  }
  return child;
}

ChildProcess::ChildProcess(pid_t pid, std::string output_path, off_t output_start)
    : pid_(pid), output_path_(std::move(output_path)), output_start_(output_start) {}

ChildProcess::~ChildProcess() {
  Signal(SIGKILL);
  while (!ending_ && waitpid(pid_, nullptr, 0) < 0 && errno == EINTR) {
  }
}

void ChildProcess::Signal(int signal_number) {
  if (!ending_) {
    kill(pid_, signal_number);
  }
}

std::optional<std::string> ChildProcess::Wait(Duration patience) {
  const auto deadline = std::chrono::steady_clock::now() + patience;
  while (!ending_) {
    int status = 0;
    if (const pid_t reaped = waitpid(pid_, &status, WNOHANG); reaped != 0) {
      ending_ = reaped == pid_ ? DescribeEnding(status) : "has ended";
    } else if (std::chrono::steady_clock::now() < deadline) {
      usleep(2000);
    } else {
      break;
    }
  }
  return ending_;
}

std::string ChildProcess::RecentOutput(size_t most_bytes) const {
  std::ifstream file(output_path_, std::ios::binary | std::ios::ate);
  const off_t from = std::max(output_start_, off_t{file.tellg()} - static_cast<off_t>(most_bytes));
  file.seekg(from);
  std::string text(std::istreambuf_iterator<char>(file), {});
  text.erase(0, from > output_start_ ? text.find('\n') + 1 : 0);
  text.erase(text.find_last_not_of('\n') + 1);
  return text;
}

std::string FindProgram(const std::string& name) {
  std::error_code ignored;
  const auto here = std::filesystem::read_symlink("/proc/self/exe", ignored).parent_path();
  // In a build tree, a program is tools/FOLDER/NAME, with a link in the root.
  const bool built_here = here.parent_path().filename() == "tools";
  for (const auto& directory : {here, built_here ? here.parent_path().parent_path() : here}) {
    if (access((directory / name).c_str(), X_OK) == 0) {
      return directory / name;
    }
  }
  return name;
}

}  // namespace spinnaker
