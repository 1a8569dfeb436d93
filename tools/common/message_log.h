#pragma once

#include <memory>

#include "engine/base/logging.h"

namespace spinnaker {

// While it lives, messages go to standard error with their time and severity. A thread of its own
// writes them, so a reader that has stopped blocks no one: the oldest are dropped and counted.
// Create it before any other thread, and destroy it after the last.
class MessageLog {
 public:
  explicit MessageLog(Severity threshold);
  MessageLog(const MessageLog&) = delete;
  MessageLog& operator=(const MessageLog&) = delete;
  ~MessageLog();  // Writes what is queued, if standard error takes it.

 private:
  struct Writer;
  std::unique_ptr<Writer> writer_;
};

}  // namespace spinnaker
