#include "engine/base/result.h"

#include <cerrno>
#include <system_error>

namespace spinnaker {

Error SystemError(std::string_view what, int error_number) {
  Code code = Code::kIo;
  if (error_number == ENOENT) {
    code = Code::kNotFound;
  } else if (error_number == EEXIST) {
    code = Code::kExists;
  } else if (error_number == ENOSPC || error_number == EDQUOT) {
    code = Code::kNoSpace;
  }
  return {code, std::string(what) + ": " + std::generic_category().message(error_number)};
}

}  // namespace spinnaker
