#pragma once

#include <string_view>

namespace spinnaker {

// Shows `input` to the log's parsers: bare, and then as the payloads of batches with true checksums
// that are recovered and read back. It stops the process if they break an invariant. True if the
// log opened.
bool RecoverHostileLog(std::string_view input);

}  // namespace spinnaker
