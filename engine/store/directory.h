#pragma once

#include <atomic>
#include <cstdint>
#include <optional>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "engine/io/file_system.h"
#include "engine/store/contents.h"

namespace spinnaker {

// One range's files. Thread-safe, and shared with background work. Its methods block.
class Directory {
 public:
  // `seed` is random, and new each time the store is opened.
  Directory(FileSystem& files, std::string path, Uuid seed);

  struct Loaded {
    Contents contents;
    std::optional<Error> damage;
    bool manifest_lost = false;
    std::optional<DiskSpace> space;
  };

  // Creates a store if there is none, and otherwise changes nothing. It checks the size of each
  // table, and neither reads nor maps any.
  Result<Loaded> Load(const KeySpan& new_span, std::string new_state);

  [[nodiscard]] FileSystem& files() const { return *files_; }
  [[nodiscard]] const std::string& path() const { return path_; }
  [[nodiscard]] std::string PathOf(std::string_view name) const;

  // For files and runs. It does not block.
  uint64_t NewNumber() { return next_number_++; }
  [[nodiscard]] Uuid NewTableId(uint64_t file_number) const;

  // Maps a new table, and checks its size.
  [[nodiscard]] Result<TableSlice> OpenTable(Manifest::Listing listing) const;

  struct Saved {
    Status status;
    bool in_doubt = false;  // It failed, and a restart may find either manifest.
  };
  [[nodiscard]] Saved SaveManifest(const Contents& contents) const;

  // Deletes tables that no manifest lists. One that is damaged is set aside instead.
  void Retire(std::span<const TableSlice> slices) const;

  // Before the manifest that replaces a lost one is saved.
  void SetManifestAside() const;

  // The tables that Load() found and no manifest listed.
  [[nodiscard]] bool has_strays() const { return !strays_.empty(); }
  void RemoveStrays() const;

  // Makes a store at `path` with `contents`, whose tables are this one's, unless one is there. One
  // that needs a damaged table opens damaged, as does one without `contents`.
  [[nodiscard]] Status CreateChild(const std::string& path, const Contents* contents) const;

  // The store is gone: work that is still running stops, and changes no more files.
  void Close() { closed_ = true; }
  [[nodiscard]] Status CheckOpen() const;

 private:
  Status OpenRuns(Manifest manifest, Loaded& loaded);
  [[nodiscard]] Status WriteFile(const std::string& path, std::string_view bytes) const;
  void TrimSetAside() const;

  FileSystem* files_;
  std::string path_;
  Uuid seed_;
  std::vector<std::string> strays_;
  std::atomic<uint64_t> next_number_{1};
  std::atomic<bool> closed_{false};
};

}  // namespace spinnaker
