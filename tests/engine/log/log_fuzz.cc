#include <cstddef>
#include <cstdint>

#include "tests/engine/log/hostile_log.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  spinnaker::RecoverHostileLog({reinterpret_cast<const char*>(data), size});
  return 0;
}
