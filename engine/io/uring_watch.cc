#include <poll.h>

#include <cerrno>
#include <utility>

#include "engine/base/check.h"
#include "engine/io/uring_loop.h"

namespace spinnaker {
namespace {

// Polls one shot at a time, which makes it level-triggered.
class ReadablePoll final : public UringLoop::Operation,
                           public std::enable_shared_from_this<ReadablePoll> {
 public:
  ReadablePoll(UringLoop& loop, int descriptor, Task ready)
      : loop_(&loop), descriptor_(descriptor), ready_(std::move(ready)) {}

  void Arm() {
    io_uring_prep_poll_add(loop_->Prepare(*this, shared_from_this()), descriptor_, POLLIN);
  }

  void Disarm() {
    wanted_ = false;
    loop_->Abort(*this);
  }

  void OnComplete(int result, uint32_t /*flags*/) override {
    if (wanted_ && result != -ECANCELED) {
      SPIN_CHECK(result != -EBADF);
      ready_();
    }
    if (wanted_) {
      Arm();
    }
  }

 private:
  UringLoop* loop_;
  int descriptor_;
  Task ready_;
  bool wanted_ = true;
};

class ReadableWatch final : public UringLoop::Watch {
 public:
  explicit ReadableWatch(std::shared_ptr<ReadablePoll> poll) : poll_(std::move(poll)) {
    poll_->Arm();
  }
  ~ReadableWatch() override { poll_->Disarm(); }

 private:
  std::shared_ptr<ReadablePoll> poll_;
};

}  // namespace

std::unique_ptr<UringLoop::Watch> UringLoop::WatchReadable(int descriptor, Task ready) {
  return std::make_unique<ReadableWatch>(
      std::make_shared<ReadablePoll>(*this, descriptor, std::move(ready)));
}

}  // namespace spinnaker
