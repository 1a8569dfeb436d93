#include <cstddef>
#include <cstdint>

#include "tests/engine/store/manifest_checks.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  static_cast<void>(spinnaker::Manifest::Decode(bytes, "input"));
  spinnaker::ParseAsManifestAndShipment(bytes);
  return 0;
}
