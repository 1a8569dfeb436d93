#include "tests/sim/world/sim_file_system.h"

#include <algorithm>
#include <cerrno>
#include <utility>

namespace spinnaker::sim {
namespace {

constexpr uint64_t kSimPageBytes = 4096;

std::string DirectoryOf(const std::string& path) {
  const size_t slash = path.rfind('/');
  return slash == std::string::npos ? "" : path.substr(0, slash);
}

}  // namespace

class SimFileSystem::Writer final : public WritableFile {
 public:
  Writer(SimFileSystem& files, std::string path, std::shared_ptr<Inode> inode)
      : files_(&files), path_(std::move(path)), inode_(std::move(inode)) {}

  Status Append(std::string_view bytes) override {
    SPIN_TRY(files_->CountChange(path_));
    const uint64_t room = files_->free_bytes();
    inode_->bytes += bytes.substr(0, room);
    return bytes.size() <= room ? Status() : Fail(SystemError("write " + path_, ENOSPC));
  }

  Status Sync() override {
    SPIN_TRY(files_->CountChange(path_));
    inode_->synced_bytes = inode_->bytes.size();
    return {};
  }

 private:
  SimFileSystem* files_;
  std::string path_;
  std::shared_ptr<Inode> inode_;
};

class SimFileSystem::Mapping final : public MappedFile {
 public:
  Mapping(SimFileSystem& files, std::string path, std::shared_ptr<Inode> inode)
      : files_(&files),
        path_(std::move(path)),
        inode_(std::move(inode)),
        size_(inode_->bytes.size()) {}

  [[nodiscard]] uint64_t size() const override { return size_; }

  Status Read(uint64_t offset, size_t length, char* to) const override {
    const uint64_t end = std::min<uint64_t>(size_, inode_->bytes.size());
    if (offset > end || length > end - offset) {
      return Fail(Code::kCorrupt, path_ + ": a read runs past the end of the file");
    }
    files_->cold_reads_ += Resident(offset, length) ? 0 : 1;
    for (uint64_t page = offset / kSimPageBytes; page * kSimPageBytes < offset + length; ++page) {
      if (inode_->unreadable.contains(page)) {
        return Fail(Code::kCorrupt, path_ + ": a page cannot be read");
      }
      if (page < inode_->cold.size()) {
        inode_->cold[page] = false;
      }
    }
    inode_->bytes.copy(to, length, offset);
    return {};
  }

  [[nodiscard]] bool Resident(uint64_t offset, size_t length) const override {
    for (uint64_t page = offset / kSimPageBytes;
         page < inode_->cold.size() && page * kSimPageBytes < offset + length; ++page) {
      if (inode_->cold[page]) {
        return false;
      }
    }
    return true;
  }

 private:
  SimFileSystem* files_;
  std::string path_;
  std::shared_ptr<Inode> inode_;
  uint64_t size_;
};

void SimFileSystem::NameChange::ApplyTo(Names& names) const {
  names.erase(removed);
  if (!added.empty()) {
    names[added] = inode;
  }
}

SimFileSystem::SimFileSystem(Scheduler& world, uint64_t capacity_bytes)
    : world_(&world), capacity_bytes_(capacity_bytes) {}

Result<std::unique_ptr<WritableFile>> SimFileSystem::Create(const std::string& path) {
  SPIN_TRY(CountChange(path));
  SPIN_TRY(RequireDirectory(DirectoryOf(path)));
  if (const auto found = names_.find(path); found != names_.end()) {
    *found->second = Inode{.fingerprint = found->second->fingerprint};
  } else {
    Change({.added = path,
            .inode = std::make_shared<Inode>(Inode{.fingerprint = world_->random().Next()})});
  }
  return std::make_unique<Writer>(*this, path, names_.at(path));
}

Result<std::unique_ptr<MappedFile>> SimFileSystem::Map(const std::string& path) {
  SPIN_ASSIGN(auto inode, Lookup(path));
  return std::make_unique<Mapping>(*this, path, std::move(inode));
}

Result<std::string> SimFileSystem::ReadAll(const std::string& path) {
  SPIN_ASSIGN(const auto inode, Lookup(path));
  if (!inode->unreadable.empty()) {
    return Fail(SystemError("read " + path, EIO));
  }
  return inode->bytes;
}

Status SimFileSystem::Rename(const std::string& from, const std::string& to) {
  SPIN_TRY(CountChange(from));
  if (directories_.contains(from)) {
    if (directories_.contains(to)) {
      return Fail(SystemError(to, EEXIST));
    }
    MoveDirectory(from, to);
    unsynced_moves_.emplace_back(from, to);
    return {};
  }
  SPIN_ASSIGN(auto inode, Lookup(from));
  SPIN_TRY(RequireDirectory(DirectoryOf(to)));
  Change({from, to, std::move(inode)});
  return {};
}

Status SimFileSystem::Link(const std::string& from, const std::string& to) {
  SPIN_TRY(CountChange(to));
  SPIN_ASSIGN(auto inode, Lookup(from));
  SPIN_TRY(RequireDirectory(DirectoryOf(to)));
  if (names_.contains(to)) {
    return Fail(SystemError(to, EEXIST));
  }
  Change({.added = to, .inode = std::move(inode)});
  return {};
}

void SimFileSystem::MoveDirectory(const std::string& from, const std::string& to) {
  const auto moved = [&](const std::string& path) {
    return path == from || path.starts_with(from + "/") ? to + path.substr(from.size()) : path;
  };
  const auto move_keys = [&](auto& paths) {
    for (auto& [path, value] : std::exchange(paths, {})) {
      paths[moved(path)] = std::move(value);
    }
  };
  move_keys(directories_);
  move_keys(names_);
  move_keys(durable_names_);
  for (NameChange& change : unsynced_) {
    change.removed = moved(change.removed);
    change.added = moved(change.added);
  }
}

Status SimFileSystem::Remove(const std::string& path) {
  SPIN_TRY(CountChange(path));
  if (directories_.contains(path)) {
    if (!List(path)->empty()) {
      return Fail(SystemError(path, ENOTEMPTY));
    }
    SPIN_TRY(SyncDirectory(path));  // Its files cannot come back without it.
    directories_.erase(path);
    return {};
  }
  SPIN_TRY(Lookup(path));
  Change({.removed = path});
  return {};
}

Status SimFileSystem::MakeDirectory(const std::string& path) {
  SPIN_TRY(CountChange(path));
  for (std::string directory = path; !directory.empty(); directory = DirectoryOf(directory)) {
    directories_.emplace(directory, world_->random().Next());
  }
  return {};
}

Status SimFileSystem::SyncDirectory(const std::string& path) {
  SPIN_TRY(CountChange(path));
  SPIN_TRY(RequireDirectory(path));
  std::erase_if(unsynced_moves_,
                [&](const auto& move) { return DirectoryOf(move.second) == path; });
  for (NameChange& change : std::exchange(unsynced_, {})) {
    if (DirectoryOf(change.added.empty() ? change.removed : change.added) == path) {
      change.ApplyTo(durable_names_);
    } else {
      unsynced_.push_back(std::move(change));
    }
  }
  return {};
}

Result<std::vector<std::string>> SimFileSystem::List(const std::string& directory) {
  SPIN_TRY(RequireDirectory(directory));
  const std::string prefix = directory + "/";
  std::vector<std::string> listed;
  const auto add_children = [&](const auto& paths) {
    for (auto it = paths.lower_bound(prefix); it != paths.end() && it->first.starts_with(prefix);
         ++it) {
      if (it->first.find('/', prefix.size()) == std::string::npos) {
        listed.push_back(it->first.substr(prefix.size()));
      }
    }
  };
  add_children(names_);
  add_children(directories_);
  std::ranges::sort(listed);
  return listed;
}

Result<DiskSpace> SimFileSystem::Space(const std::string& directory) {
  SPIN_TRY(RequireDirectory(directory));
  return DiskSpace{capacity_bytes_, free_bytes()};
}

Result<uint64_t> SimFileSystem::Fingerprint(const std::string& path) {
  if (const auto found = directories_.find(path); found != directories_.end()) {
    return found->second;
  }
  SPIN_ASSIGN(const auto inode, Lookup(path));
  return inode->fingerprint;
}

void SimFileSystem::PowerCut() {
  const double kept = world_->random().OneOf({0.0, 0.5, 0.5, 1.0});
  for (const NameChange& change : std::exchange(unsynced_, {})) {
    if (world_->random().Chance(kept)) {
      change.ApplyTo(durable_names_);
    }
  }
  for (; !unsynced_moves_.empty() && !world_->random().Chance(kept); unsynced_moves_.pop_back()) {
    if (const auto& [from, to] = unsynced_moves_.back(); !directories_.contains(from)) {
      MoveDirectory(to, from);
    }
  }
  unsynced_moves_.clear();
  names_ = durable_names_;
  for (const auto& [path, inode] : names_) {
    TearContents(*inode);
  }
  EvictPages();
}

void SimFileSystem::TearContents(Inode& inode) {
  Random& random = world_->random();
  if (inode.synced_bytes < inode.bytes.size()) {
    // The size may reach the disk ahead of the data, which then reads as zeros.
    const size_t size = inode.bytes.size();
    const size_t kept = random.Between(inode.synced_bytes, size);
    inode.bytes.resize(random.OneOf({inode.synced_bytes, kept, size}));
    if (random.Chance(0.3)) {
      inode.bytes.resize(size, '\0');
    }
  }
  inode.synced_bytes = inode.bytes.size();
}

void SimFileSystem::Wipe() {
  directories_.clear();
  names_.clear();
  durable_names_.clear();
  unsynced_.clear();
  unsynced_moves_.clear();
}

void SimFileSystem::Fill(uint64_t free_bytes) {
  ballast_bytes_ = capacity_bytes_ - std::min(capacity_bytes_, used_bytes() + free_bytes);
}

uint64_t SimFileSystem::used_bytes() const {
  uint64_t used = 0;
  ++censuses_;
  for (const auto& [path, inode] : names_) {
    used += std::exchange(inode->counted_in, censuses_) == censuses_ ? 0 : inode->bytes.size();
  }
  return used;
}

uint64_t SimFileSystem::free_bytes() const {
  return capacity_bytes_ - std::min(capacity_bytes_, used_bytes() + ballast_bytes_);
}

void SimFileSystem::EvictPages() {
  for (const auto& [path, inode] : names_) {
    inode->cold.assign((inode->bytes.size() + kSimPageBytes - 1) / kSimPageBytes, true);
  }
}

void SimFileSystem::FlipBit(const std::string& path, uint64_t offset, unsigned bit) {
  char& byte = names_.at(path)->bytes.at(offset);
  byte = static_cast<char>(byte ^ (1 << bit));
}

void SimFileSystem::Truncate(const std::string& path, uint64_t size) {
  Inode& inode = *names_.at(path);
  inode.bytes.resize(size);
  inode.synced_bytes = std::min<size_t>(inode.synced_bytes, size);
}

void SimFileSystem::MakeUnreadable(const std::string& path, uint64_t offset) {
  names_.at(path)->unreadable.insert(offset / kSimPageBytes);
}

std::vector<std::string> SimFileSystem::Find(std::string_view suffix) const {
  std::vector<std::string> paths;
  for (const auto& [path, inode] : names_) {
    if (path.ends_with(suffix)) {
      paths.push_back(path);
    }
  }
  return paths;
}

uint64_t SimFileSystem::SizeOf(const std::string& path) const {
  return names_.at(path)->bytes.size();
}

Status SimFileSystem::CountChange(const std::string& path) {
  return fuse_.Pass() ? Status() : Fail(Code::kIo, path + ": the process is dead");
}

Result<std::shared_ptr<SimFileSystem::Inode>> SimFileSystem::Lookup(const std::string& path) const {
  const auto found = names_.find(path);
  if (found == names_.end()) {
    return Fail(SystemError(path, ENOENT));
  }
  return found->second;
}

Status SimFileSystem::RequireDirectory(const std::string& path) const {
  return path.empty() || directories_.contains(path) ? Status() : Fail(SystemError(path, ENOENT));
}

void SimFileSystem::Change(NameChange change) {
  change.ApplyTo(names_);
  unsynced_.push_back(std::move(change));
}

}  // namespace spinnaker::sim
