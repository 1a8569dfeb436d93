#include "tools/server/stop_signals.h"

#include <poll.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include <atomic>
#include <cerrno>
#include <csignal>

namespace spinnaker {
namespace {

std::atomic<int> stop_descriptor = -1;

void OnStopSignal(int /*signal_number*/) {
  if (stop_descriptor < 0) {
    _exit(0);
  }
  const int saved = errno;
  eventfd_write(stop_descriptor, 1);
  errno = saved;
}

void HandleStopSignals() {
  struct sigaction action{};
  action.sa_handler = OnStopSignal;
  action.sa_flags = SA_RESTART;
  sigaction(SIGTERM, &action, nullptr);
  sigaction(SIGINT, &action, nullptr);
}

}  // namespace

void ExitOnStopSignal() { HandleStopSignals(); }

Result<int> CatchStopSignals() {
  const int descriptor = eventfd(0, EFD_CLOEXEC | EFD_NONBLOCK);
  if (descriptor < 0) {
    return Fail(SystemError("cannot watch for signals", errno));
  }
  stop_descriptor = descriptor;
  HandleStopSignals();
  return descriptor;
}

bool AwaitStopSignal(Duration patience) {
  pollfd watch{stop_descriptor, POLLIN, 0};
  return poll(&watch, 1, static_cast<int>(patience / std::chrono::milliseconds(1))) > 0;
}

}  // namespace spinnaker
