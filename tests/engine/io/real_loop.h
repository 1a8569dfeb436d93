#pragma once

#include <filesystem>
#include <functional>
#include <iterator>
#include <memory>
#include <string>

#include "engine/base/check.h"
#include "engine/io/uring_loop.h"

// What the tests that run on a real loop share.
namespace spinnaker {

inline std::unique_ptr<UringLoop> NewRealLoop(UringOptions options = {.one_thread = true}) {
  auto loop = UringLoop::Create(options);
  if (!loop) {
    CheckFailed(loop.error().message.c_str(), __FILE__, __LINE__);
  }
  return *std::move(loop);
}

// Runs `loop` until `done()`. The limit only turns a hang into a failure.
[[nodiscard]] inline bool Eventually(UringLoop& loop, const std::function<bool()>& done) {
  return loop.RunUntil(done, std::chrono::seconds(90));
}

// The same, for a condition that changes without waking the loop.
[[nodiscard]] inline bool EventuallyPolled(UringLoop& loop, const std::function<bool()>& done) {
  const Instant deadline = loop.Now() + std::chrono::seconds(90);
  while (!loop.RunUntil(done, std::chrono::milliseconds(5))) {
    if (loop.Now() > deadline) {
      return false;
    }
  }
  return true;
}

inline void RunFor(UringLoop& loop, Duration duration) {
  loop.RunUntil([] { return false; }, duration);
}

inline ptrdiff_t CountOpenDescriptors() {
  return std::distance(std::filesystem::directory_iterator("/proc/self/fd"), {});
}

// Bytes in which no shift, repeat or loss goes unnoticed.
inline std::string PatternedBytes(size_t size, uint64_t seed) {
  std::string bytes((size + 7) / 8 * 8, '\0');
  char* data = bytes.data();
  uint64_t state = seed;
  for (size_t at = 0; at < size; at += 8) {
    state = state * 6364136223846793005U + 1442695040888963407U;
    __builtin_memcpy(data + at, &state, 8);
  }
  bytes.resize(size);
  return bytes;
}

}  // namespace spinnaker
