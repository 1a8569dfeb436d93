#pragma once

#include <string>
#include <string_view>

#include "engine/base/result.h"

// Small files of keys, passwords and certificates. All of these block, fail with kInvalid, and keep
// the contents out of their messages.
namespace spinnaker {

Result<std::string> ReadPublicFile(const std::string& path);

// Refuses a file that is open to others than its owner and its group.
Result<std::string> ReadPrivateFile(const std::string& path);

// The one line of a private file or of a pipe, without its ending.
Result<std::string> ReadSecretLine(const std::string& path);

// Atomic and durable. The file keeps its owner and mode; a new one is its owner's alone.
Status ReplacePrivateFile(const std::string& path, std::string_view contents);

// Takes the first line from `text`, and gives it without its LF or CRLF.
std::string_view TakeTextLine(std::string_view& text);

}  // namespace spinnaker
