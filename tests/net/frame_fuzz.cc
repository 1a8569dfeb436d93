#include <cstddef>
#include <cstdint>

#include "tests/net/frame_checks.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  spinnaker::CheckFrameParsers({reinterpret_cast<const char*>(data), size});
  return 0;
}
