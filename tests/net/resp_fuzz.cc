#include <cstddef>
#include <cstdint>

#include "engine/command/glob.h"
#include "net/resp/commands.h"
#include "tests/net/resp_parsing.h"

extern "C" int LLVMFuzzerTestOneInput(const uint8_t* data, size_t size) {
  namespace resp = spinnaker::resp;
  const std::string_view bytes(reinterpret_cast<const char*>(data), size);
  const resp::Parsed parsed = resp::ParseInPieces(bytes, size);
  SPIN_CHECK(parsed == resp::ParseInPieces(bytes, 1 + size % 7));
  for (const std::vector<std::string>& command : parsed) {
    const resp::CommandSpec* spec = resp::FindCommand(command.front());
    SPIN_CHECK(spec == nullptr || spec->name.size() == command.front().size());
    SPIN_CHECK(!spinnaker::command::GlobMatches(command.back(), command.front()) ||
               command.front().starts_with(spinnaker::command::GlobPrefix(command.back())));
  }
  return 0;
}
