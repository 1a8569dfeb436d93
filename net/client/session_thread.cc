#include "net/client/session_thread.h"

#include <condition_variable>
#include <mutex>
#include <optional>
#include <utility>

#include "engine/base/thread.h"
#include "engine/io/uring_loop.h"
#include "net/client/client_network.h"

namespace spinnaker {

struct SessionThread::State {
  void Serve(SessionOptions options, const ClientSecurity& security) {
    Result<std::unique_ptr<UringLoop>> created = UringLoop::Create({.one_thread = true});
    if (!created) {
      Announce(Fail(created.error()));
      return;
    }
    const auto network = MakeClientNetwork(**created, security, options);
    if (!network) {
      Announce(Fail(network.error()));
      return;
    }
    loop = created->get();
    const std::unique_ptr<Session> owned = Session::Create(*loop, **network, options);
    session = owned.get();
    Announce({});
    loop->Run();
    const std::lock_guard lock(mutex);  // Whoever stopped the loop has let go of it.
  }

  void Announce(Status status) {
    const std::lock_guard lock(mutex);
    started = std::move(status);
    changed.notify_all();
  }

  void Finish(size_t job_bytes) {
    const std::lock_guard lock(mutex);
    --pending.jobs;
    pending.bytes -= job_bytes;
    // Callers that wait for room are woken for a batch of it, not for each job.
    if (pending.jobs <= limits.jobs / 2 && pending.bytes <= limits.bytes / 2) {
      changed.notify_all();
    }
    StopIfDone();
  }

  void StopIfDone() const {
    if (closing && pending.jobs == 0 && loop != nullptr) {
      loop->Stop();
    }
  }

  Limits limits;
  UringLoop* loop = nullptr;
  Session* session = nullptr;

  std::mutex mutex;
  std::condition_variable changed;
  std::optional<Status> started;
  Limits pending;
  bool closing = false;
};

Status SessionThread::Start(SessionOptions options, ClientSecurity security, Limits limits) {
  state_ = std::make_shared<State>();
  state_->limits = limits;
  thread_ = StartBackgroundThread(
      "spin-client", [state = state_, options = std::move(options),
                      security = std::move(security)] { state->Serve(options, security); });
  std::unique_lock lock(state_->mutex);
  state_->changed.wait(lock, [this] { return state_->started.has_value(); });
  return *state_->started;
}

SessionThread::~SessionThread() {
  if (state_ == nullptr) {
    return;
  }
  {
    const std::lock_guard lock(state_->mutex);
    state_->closing = true;
    state_->StopIfDone();
  }
  if (inside()) {
    thread_.detach();
  } else {
    thread_.join();
  }
}

void SessionThread::Run(size_t bytes, Job job) {
  State* state = state_.get();
  {
    std::unique_lock lock(state->mutex);
    state->changed.wait(lock, [&] {
      return inside() || (state->pending.jobs < state->limits.jobs &&
                          state->pending.bytes < state->limits.bytes);
    });
    ++state->pending.jobs;
    state->pending.bytes += bytes;
  }
  state->loop->Post([state, bytes, job = std::move(job)]() mutable {
    const Ticket ticket(nullptr, [state, bytes](void* /*nothing*/) { state->Finish(bytes); });
    std::exchange(job, nullptr)(*state->session, ticket);
  });
}

void SessionThread::WaitUntilIdle() {
  std::unique_lock lock(state_->mutex);
  state_->changed.wait(lock, [this] { return state_->pending.jobs == 0; });
}

}  // namespace spinnaker
