#include "engine/base/check.h"

#include <cstdio>
#include <cstdlib>

namespace spinnaker {

void CheckFailed(const char* condition, const char* file, int line) {
  static_cast<void>(std::fprintf(stderr, "%s:%d: broken invariant: %s\n", file, line, condition));
  std::abort();
}

}  // namespace spinnaker
