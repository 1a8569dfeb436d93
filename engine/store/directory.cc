#include "engine/store/directory.h"

#include <fmt/core.h>

#include <algorithm>
#include <charconv>
#include <set>
#include <utility>

#include "engine/base/logging.h"
#include "engine/base/rare_path.h"
#include "engine/store/lazy_map.h"
#include "engine/store/ranges_directory.h"

namespace spinnaker {
namespace {

constexpr size_t kMostTablesSetAside = 4;

// The number in a name such as "000012.sst"; 0 if it is not a number and that suffix.
uint64_t NumberInName(std::string_view name, std::string_view suffix) {
  uint64_t number = 0;
  const char* const end = std::from_chars(name.data(), name.data() + name.size(), number).ptr;
  return name.substr(end - name.data()) == suffix ? number : 0;
}

std::string SetAsideName(uint64_t file_number) {
  return fmt::format("{:06}{}", file_number, kSetAsideSuffix);
}

TableSlice SliceOf(Manifest::Listing listing, std::string path, std::unique_ptr<MappedFile> file) {
  return {std::make_shared<Table>(std::move(path), std::move(listing.info), std::move(file)),
          listing.file_number, std::move(listing.from), listing.outside_bytes};
}

}  // namespace

Directory::Directory(FileSystem& files, std::string path, Uuid seed)
    : files_(&files), path_(std::move(path)), seed_(seed) {}

std::string Directory::PathOf(std::string_view name) const {
  return fmt::format("{}/{}", path_, name);
}

Uuid Directory::NewTableId(uint64_t file_number) const {
  return {seed_.high, seed_.low + file_number * 0x9E3779B97F4A7C15};
}

Result<Directory::Loaded> Directory::Load(const KeySpan& new_span, std::string new_state) {
  const Contents empty{.state = std::make_shared<std::string>(std::move(new_state)),
                       .span = new_span};
  SPIN_TRY(CreateChild(path_, &empty));
  // The last process may have died before its manifest's name was durable.
  SPIN_TRY(files_->SyncDirectory(path_));
  SPIN_ASSIGN(const std::vector<std::string> names, files_->List(path_));
  for (const std::string& name : names) {
    const uint64_t number = NumberInName(name, kTableSuffix);
    next_number_ =
        std::max({next_number_.load(), number + 1, NumberInName(name, kSetAsideSuffix) + 1});
    if (number != 0) {
      strays_.push_back(name);
    }
  }

  Loaded loaded{.contents = {.span = new_span}};
  if (const Result<DiskSpace> space = files_->Space(path_)) {
    loaded.space = *space;
  }
  Result<Manifest> manifest = Manifest::Read(*files_, path_);
  const bool has_manifest = manifest.has_value();
  if (has_manifest) {
    SPIN_TRY(OpenRuns(*std::move(manifest), loaded));
  } else if (manifest.error().code == Code::kCorrupt) {
    loaded.damage = manifest.error();
  } else if (manifest.error().code != Code::kNotFound) {
    return Fail(manifest.error());
  } else if (strays_.empty()) {
    loaded.contents = empty;
    SPIN_TRY(SaveManifest(empty).status);
  } else {
    loaded.damage = {
        Code::kCorrupt,
        fmt::format("{} is damaged: it has SSTables, and its {} is missing", path_, kManifestName)};
  }
  loaded.manifest_lost = loaded.damage && !has_manifest;
  return loaded;
}

Status Directory::OpenRuns(Manifest manifest, Loaded& loaded) {
  std::set<std::string> listed;
  for (const auto& run : manifest.runs) {
    for (const Manifest::Listing& listing : run) {
      listed.insert(TableFileName(listing.file_number));
      next_number_ = std::max(next_number_.load(), listing.file_number + 1);
    }
  }
  std::erase_if(strays_, [&](const std::string& name) { return listed.contains(name); });

  loaded.contents = {manifest.flushed,
                     manifest.dropped,
                     std::make_shared<std::string>(std::move(manifest.state)),
                     {},
                     std::move(manifest.span)};
  for (auto& run : manifest.runs) {
    std::vector<TableSlice> slices;
    for (Manifest::Listing& listing : run) {
      std::string path = PathOf(TableFileName(listing.file_number));
      const Result<uint64_t> size = files_->Size(path);
      const bool unreadable = !size && size.error().code == Code::kCorrupt;
      if (!size && !unreadable && size.error().code != Code::kNotFound) {
        return Fail(size.error());
      }
      auto file = size ? MapLazily(*files_, path, *size) : nullptr;
      slices.push_back(SliceOf(std::move(listing), std::move(path), std::move(file)));
      if (const Status whole = slices.back().table->CheckSize(); !whole) {
        loaded.damage = unreadable ? size.error() : whole.error();
      }
    }
    loaded.contents.runs.push_back(std::make_shared<Run>(NewNumber(), std::move(slices)));
  }
  return {};
}

Result<TableSlice> Directory::OpenTable(Manifest::Listing listing) const {
  std::string path = PathOf(TableFileName(listing.file_number));
  SPIN_ASSIGN(auto file, files_->Map(path));
  TableSlice slice = SliceOf(std::move(listing), std::move(path), std::move(file));
  SPIN_TRY(slice.table->CheckSize());
  return slice;
}

Status Directory::WriteFile(const std::string& path, std::string_view bytes) const {
  SPIN_TRY(CheckOpen());
  SPIN_ASSIGN(const auto file, files_->Create(path));
  SPIN_TRY(file->Append(bytes));
  SPIN_TRY(file->Sync());
  return files_->SyncDirectory(ParentDirectory(path));
}

Directory::Saved Directory::SaveManifest(const Contents& contents) const {
  const std::string path = PathOf(kManifestName);
  const std::string draft = path + ".new";
  // Writing the draft also makes the names of the new tables durable, before anything lists them.
  if (Status written = WriteFile(draft, contents.ToManifest().Encode()); !written) {
    return {std::move(written)};
  }
  Status status = files_->Rename(draft, path);
  if (status) {
    status = files_->SyncDirectory(path_);
  }
  return {status, !status};
}

void Directory::Retire(std::span<const TableSlice> slices) const {
  for (const TableSlice& slice : slices) {
    const std::string& path = slice.table->path();
    // Those who still hold the table need a map that outlives its name.
    const bool mapped = slice.table->file() != nullptr && slice.table->file()->Read(0, 0, nullptr);
    if (!slice.table->damaged()) {
      if (mapped) {
        files_->Remove(path);  // What is left is a stray at the next start.
      }
      continue;
    }
    const std::string aside = PathOf(SetAsideName(slice.file_number));
    if (files_->Rename(path, aside)) {
      SPIN_RARE("store.table_set_aside");
      Warn("the damaged SSTable {} is set aside as {}, which may be deleted", path, aside);
      TrimSetAside();
    }
  }
}

void Directory::TrimSetAside() const {
  std::set<std::pair<uint64_t, std::string>> aside;
  for (const std::string& name : files_->List(path_).value_or(std::vector<std::string>())) {
    if (const uint64_t number = NumberInName(name, kSetAsideSuffix); number != 0) {
      aside.emplace(number, name);
    }
  }
  for (; aside.size() > kMostTablesSetAside; aside.erase(aside.begin())) {
    files_->Remove(PathOf(aside.begin()->second));
  }
}

// A copy, since a directory with neither manifest nor tables would pass for a new one.
void Directory::SetManifestAside() const {
  const std::string path = PathOf(kManifestName);
  const std::string aside = path + std::string(kSetAsideSuffix);
  if (const Result<std::string> bytes = files_->ReadAll(path); bytes && WriteFile(aside, *bytes)) {
    Warn("the damaged manifest {} is set aside as {}, which may be deleted", path, aside);
  }
}

void Directory::RemoveStrays() const {
  for (const std::string& name : strays_) {
    if (CheckOpen()) {
      files_->Remove(PathOf(name));
    }
  }
}

Status Directory::CreateChild(const std::string& path, const Contents* contents) const {
  return CreateRangeDirectory(*files_, path, [&](const std::string& draft) -> Status {
    for (const TableSlice* slice : contents != nullptr ? contents->Slices() : Contents().Slices()) {
      const std::string name = slice->table->damaged() ? SetAsideName(slice->file_number)
                                                       : TableFileName(slice->file_number);
      const Status linked = files_->Link(slice->table->path(), fmt::format("{}/{}", draft, name));
      if (!linked && linked.error().code != Code::kNotFound) {
        return linked;
      }
    }
    return WriteFile(fmt::format("{}/{}", draft, kManifestName),
                     contents != nullptr ? contents->ToManifest().Encode() : "");
  });
}

Status Directory::CheckOpen() const {
  if (closed_) {
    return Fail(Code::kUnavailable, fmt::format("the store in {} was closed", path_));
  }
  return {};
}

}  // namespace spinnaker
