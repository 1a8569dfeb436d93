#pragma once

#include <cstdint>
#include <optional>
#include <utility>

#include "engine/io/loop.h"

namespace spinnaker::sim {

// Kills a process between two of its blocking calls. Once it has blown, each call that would
// change a disk fails and changes nothing, so the disk is as the crash would have left it while
// the caller unwinds.
class Fuse {
 public:
  // Lets `calls` more calls through.
  void Arm(uint64_t calls, Task on_blown = nullptr) {
    calls_left_ = calls;
    on_blown_ = std::move(on_blown);
  }

  void Blow() { blown_ = true; }
  void Replace() { *this = Fuse(); }
  [[nodiscard]] bool blown() const { return blown_; }

  // Counts a call. False if it must fail.
  bool Pass() {
    if (!blown_ && calls_left_ && (*calls_left_)-- == 0) {
      blown_ = true;
      if (on_blown_) {
        std::exchange(on_blown_, nullptr)();
      }
    }
    return !blown_;
  }

 private:
  std::optional<uint64_t> calls_left_;
  Task on_blown_;
  bool blown_ = false;
};

}  // namespace spinnaker::sim
