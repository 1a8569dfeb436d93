#include "net/security/private_file.h"

#include <fcntl.h>
#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>
#include <cerrno>
#include <cstdio>
#include <filesystem>
#include <memory>

#include "engine/base/bounds.h"
#include "engine/base/text.h"

namespace spinnaker {
namespace {

constexpr size_t kMaxSmallFileBytes = 4 * kMiB;

struct FileCloser {
  void operator()(FILE* file) const { std::fclose(file); }
};
using StdioFile = std::unique_ptr<FILE, FileCloser>;

tl::unexpected<Error> FileFailure(std::string_view action, const std::string& path) {
  const int error = errno;
  return Fail(Code::kInvalid,
              SystemError(fmt::format("cannot {} {}", action, path), error).message);
}

Result<std::string> ReadSmallFile(const std::string& path, bool secret, bool may_be_pipe) {
  struct stat facts{};
  if (stat(path.c_str(), &facts) != 0) {
    return FileFailure("read", path);
  }
  if (!S_ISREG(facts.st_mode) && !(may_be_pipe && S_ISFIFO(facts.st_mode))) {
    return Fail(Code::kInvalid, path + " is not a regular file");
  }
  if (secret && (facts.st_mode & S_IRWXO) != 0) {
    return Fail(Code::kInvalid,
                fmt::format("{0} is open to every user of this machine; run `chmod o= {0}`", path));
  }
  const StdioFile file(std::fopen(path.c_str(), "rbe"));
  if (file == nullptr) {
    return FileFailure("read", path);
  }
  std::string contents;
  for (int byte = 0; (byte = std::fgetc(file.get())) != EOF;) {
    if (contents.size() == kMaxSmallFileBytes) {
      return Fail(Code::kInvalid, fmt::format("{} is over {}; check that it is the right file",
                                              path, FormatSize(kMaxSmallFileBytes)));
    }
    contents.push_back(static_cast<char>(byte));
  }
  if (std::ferror(file.get()) != 0) {
    return FileFailure("read", path);
  }
  return contents;
}

bool WriteLike(const std::string& model, int descriptor, std::string_view contents) {
  struct stat old{};
  if (stat(model.c_str(), &old) == 0 && (fchown(descriptor, old.st_uid, old.st_gid) != 0 ||
                                         fchmod(descriptor, old.st_mode & ACCESSPERMS) != 0)) {
    return false;
  }
  while (!contents.empty()) {
    const ssize_t written = write(descriptor, contents.data(), contents.size());
    if (written < 0) {
      return false;
    }
    contents.remove_prefix(static_cast<size_t>(written));
  }
  return fsync(descriptor) == 0;
}

}  // namespace

Result<std::string> ReadPublicFile(const std::string& path) {
  return ReadSmallFile(path, /*secret=*/false, /*may_be_pipe=*/false);
}

Result<std::string> ReadPrivateFile(const std::string& path) {
  return ReadSmallFile(path, /*secret=*/true, /*may_be_pipe=*/false);
}

Result<std::string> ReadSecretLine(const std::string& path) {
  SPIN_ASSIGN(const std::string contents,
              ReadSmallFile(path, /*secret=*/true, /*may_be_pipe=*/true));
  std::string_view rest = contents;
  const std::string_view line = TakeTextLine(rest);
  if (line.empty() || rest.find_first_not_of("\r\n") != std::string_view::npos) {
    return Fail(Code::kInvalid, path + " must hold exactly one line, and not an empty one");
  }
  return std::string(line);
}

Status ReplacePrivateFile(const std::string& path, std::string_view contents) {
  std::error_code error;
  const std::filesystem::path target =
      std::filesystem::weakly_canonical(std::filesystem::absolute(path, error), error);
  if (error) {
    return Fail(Code::kInvalid, fmt::format("cannot write {}: {}", path, error.message()));
  }
  std::string draft = target.string() + ".XXXXXX";
  const int descriptor = mkostemp(draft.data(), O_CLOEXEC);
  if (descriptor < 0) {
    return FileFailure("write", path);
  }
  Status outcome;
  if (!WriteLike(target, descriptor, contents) || rename(draft.c_str(), target.c_str()) != 0) {
    outcome = FileFailure("write", path);
    unlink(draft.c_str());
  }
  close(descriptor);
  SPIN_TRY(outcome);
  const StdioFile directory(std::fopen(target.parent_path().c_str(), "re"));
  if (directory == nullptr || fsync(fileno(directory.get())) != 0) {
    return FileFailure("flush the directory of", path);
  }
  return {};
}

std::string_view TakeTextLine(std::string_view& text) {
  std::string_view line = text.substr(0, text.find('\n'));
  text.remove_prefix(std::min(text.size(), line.size() + 1));
  if (line.ends_with('\r')) {
    line.remove_suffix(1);
  }
  return line;
}

}  // namespace spinnaker
