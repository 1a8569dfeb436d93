#pragma once

#include <cstdint>
#include <memory>
#include <string>

#include "engine/base/result.h"

namespace spinnaker {

// A file that the user named, or standard input for "-". It may be a pipe.
class InputFile {
 public:
  static Result<std::unique_ptr<InputFile>> Open(const std::string& path);

  InputFile(int descriptor, std::string name) : descriptor_(descriptor), name_(std::move(name)) {}
  InputFile(const InputFile&) = delete;
  InputFile& operator=(const InputFile&) = delete;
  ~InputFile();

  // Gives fewer than `bytes` only at the end.
  Result<std::string> Read(size_t bytes);

  [[nodiscard]] const std::string& name() const { return name_; }

 private:
  int descriptor_;
  std::string name_;
};

}  // namespace spinnaker
