#pragma once

#include <string>
#include <utility>

#include "engine/base/result.h"

namespace spinnaker {

// Keeps other processes out of a directory until it is destroyed or its process ends.
class DirectoryLock {
 public:
  // kExists, naming the holder, if the directory is taken.
  static Result<DirectoryLock> Take(const std::string& directory);
  // For a reader, which keeps out only those who would Take() it.
  static Result<DirectoryLock> Share(const std::string& directory);

  DirectoryLock(DirectoryLock&& other) noexcept
      : descriptor_(std::exchange(other.descriptor_, -1)) {}
  DirectoryLock& operator=(DirectoryLock&&) = delete;
  ~DirectoryLock();

 private:
  explicit DirectoryLock(int descriptor) : descriptor_(descriptor) {}
  static Result<DirectoryLock> Lock(const std::string& directory, int mode);

  int descriptor_;
};

}  // namespace spinnaker
