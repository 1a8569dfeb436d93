#include <cstddef>
#include <cstdint>

#include "tests/engine/table/table_checks.h"

// The input is tried as a file, and as a list of edits to a sound one: two bytes of offset, and the
// byte to put there. No fuzzer would guess its way past the checksums otherwise.
extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  using namespace spinnaker;
  static const std::string sound = SmallTableBytes();
  const std::string input(reinterpret_cast<const char*>(data), size);
  ReadTableInEveryWay(input);

  std::string edited = sound;
  for (size_t i = 0; i + 3 <= size; i += 3) {
    edited[LoadFixed<uint16_t>(&input[i]) % edited.size()] = input[i + 2];
  }
  ReadTableInEveryWay(ResealBlocks(edited));
  return 0;
}
