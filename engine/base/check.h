#pragma once

namespace spinnaker {

[[noreturn]] void CheckFailed(const char* condition, const char* file, int line);

}  // namespace spinnaker

// A broken invariant is a bug: it stops the process, in release builds too.
#define SPIN_CHECK(condition) \
  ((condition) ? static_cast<void>(0) : ::spinnaker::CheckFailed(#condition, __FILE__, __LINE__))
