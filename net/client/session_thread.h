#pragma once

#include <functional>
#include <memory>
#include <thread>

#include "net/client/client.h"
#include "net/client/session.h"

namespace spinnaker {

// A Session with a real loop and a thread of its own, which any thread can give work to.
class SessionThread {
 public:
  struct Limits {
    size_t jobs = 0;
    size_t bytes = 0;
  };

  // A job is unfinished until the last copy of its ticket is destroyed, on the session's thread.
  using Ticket = std::shared_ptr<void>;
  using Job = std::function<void(Session&, const Ticket&)>;

  SessionThread() = default;
  SessionThread(const SessionThread&) = delete;
  SessionThread& operator=(const SessionThread&) = delete;
  // Lets unfinished jobs finish. It waits for them, unless it runs inside one.
  ~SessionThread();

  Status Start(SessionOptions options, ClientSecurity security, Limits limits);

  // Jobs start in the order given. Waits for room, unless it is called inside a job.
  void Run(size_t bytes, Job job);
  void WaitUntilIdle();
  [[nodiscard]] bool inside() const { return std::this_thread::get_id() == thread_.get_id(); }

 private:
  struct State;

  std::shared_ptr<State> state_;
  std::thread thread_;
};

}  // namespace spinnaker
