#pragma once

#include <cstdint>
#include <map>
#include <memory>
#include <set>
#include <string>
#include <vector>

#include "engine/base/bounds.h"
#include "engine/io/file_system.h"
#include "tests/sim/world/fuse.h"
#include "tests/sim/world/scheduler.h"

namespace spinnaker::sim {

// A data disk, which outlives the processes that use it. Paths are compared as they are spelled.
// It promises no more than the seam does: names that were not synced survive in any combination.
class SimFileSystem final : public FileSystem {
 public:
  explicit SimFileSystem(Scheduler& world, uint64_t capacity_bytes = 1024 * kGiB);

  Result<std::unique_ptr<WritableFile>> Create(const std::string& path) override;
  Result<std::unique_ptr<MappedFile>> Map(const std::string& path) override;
  Result<std::string> ReadAll(const std::string& path) override;
  Status Rename(const std::string& from, const std::string& to) override;
  Status Link(const std::string& from, const std::string& to) override;
  Status Remove(const std::string& path) override;
  Status MakeDirectory(const std::string& path) override;
  Status SyncDirectory(const std::string& path) override;
  Result<std::vector<std::string>> List(const std::string& directory) override;
  Result<DiskSpace> Space(const std::string& directory) override;
  Result<uint64_t> Fingerprint(const std::string& path) override;

  // Loses or tears the contents and names that were not synced, and leaves every page cold.
  void PowerCut();
  void Wipe();

  // Counts every call that changes something. Replace it before the next process starts.
  Fuse& fuse() { return fuse_; }

  // Someone else fills the disk until `free_bytes` are left, or deletes all that they wrote.
  void Fill(uint64_t free_bytes);
  void Unfill() { ballast_bytes_ = 0; }
  [[nodiscard]] uint64_t used_bytes() const;

  // A page is resident once it has been written or read.
  void EvictPages();
  [[nodiscard]] uint64_t cold_reads() const { return cold_reads_; }

  // Damage, which existing maps see too. The file must exist.
  void FlipBit(const std::string& path, uint64_t offset, unsigned bit = 0);
  void Truncate(const std::string& path, uint64_t size);
  void MakeUnreadable(const std::string& path, uint64_t offset);  // The page that holds `offset`.

  // The paths of all files that end in `suffix`, sorted.
  [[nodiscard]] std::vector<std::string> Find(std::string_view suffix) const;
  [[nodiscard]] uint64_t SizeOf(const std::string& path) const;

 private:
  class Writer;
  class Mapping;

  struct Inode {
    uint64_t fingerprint = 0;
    std::string bytes;
    size_t synced_bytes = 0;
    std::vector<bool> cold;  // By page. Those past its end are resident.
    std::set<uint64_t> unreadable;
    uint64_t counted_in = 0;  // The last census, so that a second name takes no space.
  };
  using Names = std::map<std::string, std::shared_ptr<Inode>>;

  // Atomic. Either name may be empty.
  struct NameChange {
    std::string removed;
    std::string added;
    std::shared_ptr<Inode> inode;

    void ApplyTo(Names& names) const;
  };

  Status CountChange(const std::string& path);
  [[nodiscard]] Result<std::shared_ptr<Inode>> Lookup(const std::string& path) const;
  [[nodiscard]] Status RequireDirectory(const std::string& path) const;
  [[nodiscard]] uint64_t free_bytes() const;
  void Change(NameChange change);
  void MoveDirectory(const std::string& from, const std::string& to);
  void TearContents(Inode& inode);

  Scheduler* world_;
  uint64_t capacity_bytes_;
  uint64_t ballast_bytes_ = 0;
  uint64_t cold_reads_ = 0;
  std::map<std::string, uint64_t> directories_;  // With their fingerprints.
  Names names_;
  Names durable_names_;
  std::vector<NameChange> unsynced_;
  std::vector<std::pair<std::string, std::string>> unsynced_moves_;  // Of directories.
  mutable uint64_t censuses_ = 0;
  Fuse fuse_;
};

}  // namespace spinnaker::sim
