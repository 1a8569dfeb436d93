#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/result.h"

namespace spinnaker {

class WritableFile {
 public:
  virtual ~WritableFile() = default;
  virtual Status Append(std::string_view bytes) = 0;
  virtual Status Sync() = 0;
};

// A read-only map of a whole file, which outlives the file's name. Destroying it may block.
class MappedFile {
 public:
  virtual ~MappedFile() = default;

  [[nodiscard]] virtual uint64_t size() const = 0;

  // Copies bytes out, and blocks if they are not resident. An unreadable page (SIGBUS) or a span
  // past the end is kCorrupt.
  virtual Status Read(uint64_t offset, size_t length, char* to) const = 0;

  // Whether Read() would return without waiting for the disk.
  [[nodiscard]] virtual bool Resident(uint64_t offset, size_t length) const = 0;

  // A hint that these bytes will soon be read. It may block, and the span may run past the end.
  virtual void Prefetch(uint64_t /*offset*/, size_t /*length*/) const {}
};

struct DiskSpace {
  uint64_t total_bytes = 0;
  uint64_t free_bytes = 0;
};

// The disk seam for the data directory. Thread-safe. Every call may block, so it belongs in
// start-up or in background work. Contents are durable after Sync(), and a created, renamed or
// removed name after SyncDirectory(). What it creates is private to its owner.
class FileSystem {
 public:
  virtual ~FileSystem() = default;

  virtual Result<std::unique_ptr<WritableFile>> Create(const std::string& path) = 0;  // Truncates.

  // These four give kCorrupt if the disk cannot be read.
  virtual Result<std::string> ReadAll(const std::string& path) = 0;
  virtual Result<std::unique_ptr<MappedFile>> Map(const std::string& path) = 0;
  // Reads what is on the disk, and leaves the page cache as it is. It holds a descriptor.
  virtual Result<std::unique_ptr<MappedFile>> OpenUncached(const std::string& path) {
    return Map(path);
  }
  // Of a file that Map() would accept, for much less work.
  virtual Result<uint64_t> Size(const std::string& path) {
    return Map(path).map([](const auto& file) { return file->size(); });
  }

  virtual Status Rename(const std::string& from, const std::string& to) = 0;  // Directories too.
  virtual Status Link(const std::string& from, const std::string& to) = 0;    // A second name.
  virtual Status Remove(const std::string& path) = 0;  // A file, or an empty directory.

  // Durably, with its parents. One that exists is fine.
  virtual Status MakeDirectory(const std::string& path) = 0;
  virtual Status SyncDirectory(const std::string& path) = 0;
  virtual Result<std::vector<std::string>> List(const std::string& directory) = 0;  // Sorted names.
  virtual Result<DiskSpace> Space(const std::string& directory) = 0;

  // A number that survives renames and reboots, but differs for a copy of `path`.
  virtual Result<uint64_t> Fingerprint(const std::string& path) = 0;
};

// Replaces `directory`/`name`, durably: a crash leaves the old contents or the new.
Status ReplaceFile(FileSystem& files, const std::string& directory, const std::string& name,
                   std::string_view contents);

}  // namespace spinnaker
