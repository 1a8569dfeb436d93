#include "tools/cli/input_file.h"

#include <fcntl.h>
#include <unistd.h>

#include <cerrno>

namespace spinnaker {
namespace {

// Whatever the cause, it is the user's input that is at fault, not the cluster.
Error CannotRead(const std::string& name, int error_number) {
  return {Code::kInvalid, SystemError("cannot read " + name, error_number).message};
}

}  // namespace

Result<std::unique_ptr<InputFile>> InputFile::Open(const std::string& path) {
  const std::string name = path == "-" ? "standard input" : path;
  const int descriptor = path == "-" ? dup(STDIN_FILENO) : open(path.c_str(), O_RDONLY | O_CLOEXEC);
  if (descriptor < 0) {
    return Fail(CannotRead(name, errno));
  }
  return std::make_unique<InputFile>(descriptor, name);
}

InputFile::~InputFile() { close(descriptor_); }

Result<std::string> InputFile::Read(size_t bytes) {
  std::string data(bytes, '\0');
  size_t filled = 0;
  while (filled < bytes) {
    const ssize_t count = read(descriptor_, &data[filled], bytes - filled);
    if (count == 0) {
      break;
    }
    if (count < 0 && errno != EINTR) {
      return Fail(CannotRead(name_, errno));
    }
    filled += count < 0 ? 0 : static_cast<size_t>(count);
  }
  data.resize(filled);
  return data;
}

}  // namespace spinnaker
