#include "engine/base/thread.h"

#include <pthread.h>
#include <sched.h>
#include <unistd.h>

#include <csignal>
#include <utility>

namespace spinnaker {

std::thread StartBackgroundThread(const char* name, std::function<void()> body) {
  // The mask is inherited, so the thread has it from its first instruction.
  sigset_t blocked;
  sigfillset(&blocked);
  for (const int fault : {SIGBUS, SIGSEGV, SIGFPE, SIGILL, SIGABRT, SIGTRAP}) {
    sigdelset(&blocked, fault);
  }
  sigset_t previous;
  pthread_sigmask(SIG_SETMASK, &blocked, &previous);
  std::thread thread([name, body = std::move(body)] {
    pthread_setname_np(pthread_self(), name);
    cpu_set_t cores;
    if (sched_getaffinity(getpid(), sizeof cores, &cores) == 0) {
      sched_setaffinity(0, sizeof cores, &cores);
    }
    body();
  });
  pthread_sigmask(SIG_SETMASK, &previous, nullptr);
  return thread;
}

}  // namespace spinnaker
