#include "tools/common/directory_lock.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include <cerrno>
#include <fstream>

#include "tools/common/lingering.h"

namespace spinnaker {
namespace {

// The lock is on the directory itself, so there is no file to delete by mistake, or to hold a pid.
std::string DescribeHolder(int descriptor) {
  struct stat file{};
  if (fstat(descriptor, &file) == 0) {
    const std::string wanted =
        fmt::format("{:02x}:{:02x}:{}", major(file.st_dev), minor(file.st_dev), file.st_ino);
    std::ifstream locks("/proc/locks");
    for (std::string pid, word; locks >> word; pid = word) {
      if (word == wanted && pid != "0") {
        return "process " + pid;
      }
    }
  }
  return "another process";
}

}  // namespace

Result<DirectoryLock> DirectoryLock::Take(const std::string& directory) {
  return Lock(directory, LOCK_EX);
}

Result<DirectoryLock> DirectoryLock::Share(const std::string& directory) {
  return Lock(directory, LOCK_SH);
}

Result<DirectoryLock> DirectoryLock::Lock(const std::string& directory, int mode) {
  DirectoryLock lock(open(directory.c_str(), O_RDONLY | O_DIRECTORY | O_CLOEXEC));
  if (lock.descriptor_ < 0) {
    return Fail(SystemError("cannot open directory " + directory, errno));
  }
  const Status locked = OutwaitLingering(Code::kExists, [&]() -> Status {
    if (flock(lock.descriptor_, mode | LOCK_NB) == 0) {
      return {};
    }
    if (errno != EWOULDBLOCK) {
      return Fail(SystemError("cannot lock directory " + directory, errno));
    }
    return Fail(
        Code::kExists,
        fmt::format("directory {} is already in use by {}; stop that, or choose another directory",
                    directory, DescribeHolder(lock.descriptor_)));
  });
  SPIN_TRY(locked);
  return lock;
}

DirectoryLock::~DirectoryLock() {
  if (descriptor_ >= 0) {
    close(descriptor_);
  }
}

}  // namespace spinnaker
