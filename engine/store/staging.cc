#include "engine/store/staging.h"

#include <fmt/core.h>

#include <map>
#include <utility>

#include "engine/base/rare_path.h"
#include "engine/base/text.h"
#include "engine/table/block_walker.h"

namespace spinnaker {
namespace {

constexpr std::string_view kPartSuffix = ".part";
constexpr std::string_view kWholeSuffix = ".whole";

}  // namespace

std::string Staging::PathOf(Uuid id, std::string_view suffix) const {
  return directory_->PathOf(ToString(id).append(suffix));
}

Status Staging::KeepOnly(const std::set<std::string>& paths) {
  SPIN_TRY(directory_->CheckOpen());
  if (!paths.contains(PathOf(part_id_, kPartSuffix))) {
    part_.reset();
  }
  SPIN_ASSIGN(const auto names, directory_->files().List(directory_->path()));
  for (const std::string& name : names) {
    const std::string path = directory_->PathOf(name);
    if ((name.ends_with(kPartSuffix) || name.ends_with(kWholeSuffix)) && !paths.contains(path)) {
      verified_.erase(path);
      linked_.erase(path);
      SPIN_TRY(directory_->files().Remove(path));
    }
  }
  return {};
}

Result<std::vector<ShipMessage::Position>> Staging::Prepare(const Offer& offer,
                                                            const Contents& own) {
  SPIN_TRY(directory_->CheckOpen());
  std::map<Uuid, const Table*> held;
  for (const TableSlice* slice : own.Slices()) {
    held[slice->table->info().id] = slice->table.get();
  }
  std::set<std::string> useful;
  std::vector<ShipMessage::Position> wants;
  uint64_t wanted_bytes = 0;
  for (const Manifest::Listing* table : offer.Tables()) {
    const std::string whole = PathOf(table->info.id, kWholeSuffix);
    const uint64_t size = table->info.FileBytes();
    if (const auto same = held.find(table->info.id); same != held.end()) {
      if (directory_->files().Link(same->second->path(), whole)) {  // Or else it is asked for.
        linked_.insert(whole);
      }
    } else if (linked_.erase(whole) > 0) {  // The store's copy may have proved damaged since.
      verified_.erase(whole);
      directory_->files().Remove(whole);
    }
    if (verified_.contains(whole) || Verify(table->info, whole)) {
      SPIN_RARE("store.shipment_reused_table");
      useful.insert(whole);
      verified_.insert(whole);
    } else if (part_ && part_id_ == table->info.id && part_bytes_ < size) {
      useful.insert(PathOf(part_id_, kPartSuffix));
      wants.insert(wants.begin(), {table->file_number, part_bytes_});
      wanted_bytes += size - part_bytes_;
    } else {
      wants.push_back({table->file_number, 0});
      wanted_bytes += size;
    }
  }
  SPIN_TRY(KeepOnly(useful));

  const Result<DiskSpace> space = directory_->files().Space(directory_->path());
  if (space && space->total_bytes > 0 && space->free_bytes < wanted_bytes) {
    SPIN_TRY(Clear());
    return Fail(
        Code::kNoSpace,
        fmt::format("a shipment needs {} in {}, which has {} free; make room on that disk",
                    FormatSize(wanted_bytes), directory_->path(), FormatSize(space->free_bytes)));
  }
  return wants;
}

Status Staging::Append(const TableInfo& table, uint64_t offset, std::string_view bytes) {
  Status written = Write(table, offset, bytes);
  if (!written) {
    part_.reset();
    if (written.error().code == Code::kNoSpace) {
      Clear();  // The store's own flushes need the room more.
    }
  }
  return written;
}

Status Staging::Write(const TableInfo& table, uint64_t offset, std::string_view bytes) {
  SPIN_TRY(directory_->CheckOpen());
  const std::string path = PathOf(table.id, kPartSuffix);
  if (offset == 0) {
    SPIN_ASSIGN(part_, directory_->files().Create(path));
    part_id_ = table.id;
    part_bytes_ = 0;
  }
  if (!part_ || part_id_ != table.id || part_bytes_ != offset) {
    return Fail(UnexpectedShipMessage());
  }
  SPIN_TRY(part_->Append(bytes));
  part_bytes_ += bytes.size();
  if (part_bytes_ < table.FileBytes()) {
    return {};
  }
  SPIN_TRY(std::exchange(part_, nullptr)->Sync());
  SPIN_TRY(Verify(table, path));
  const std::string whole = PathOf(table.id, kWholeSuffix);
  SPIN_TRY(directory_->files().Rename(path, whole));
  verified_.insert(whole);
  return {};
}

Status Staging::Verify(const TableInfo& table, const std::string& path) const {
  SPIN_ASSIGN(auto file, directory_->files().Map(path));
  SPIN_TRY(VerifyChecksums(Table(path, table, std::move(file))));
  return {};
}

Result<std::vector<RunPtr>> Staging::Adopt(const Offer& offer) {
  std::vector<RunPtr> runs;
  std::vector<TableSlice> adopted;
  for (const auto& listings : offer.manifest.runs) {
    std::vector<TableSlice> slices;
    for (const Manifest::Listing& listing : listings) {
      const Result<TableSlice> slice = AdoptTable(listing);
      if (!slice) {
        directory_->Retire(adopted);
        return Fail(slice.error());
      }
      slices.push_back(*slice);
      adopted.push_back(*slice);
    }
    runs.push_back(std::make_shared<Run>(directory_->NewNumber(), std::move(slices)));
  }
  return runs;
}

Result<TableSlice> Staging::AdoptTable(Manifest::Listing listing) {
  SPIN_TRY(directory_->CheckOpen());
  const std::string whole = PathOf(listing.info.id, kWholeSuffix);
  verified_.erase(whole);
  linked_.erase(whole);
  listing.file_number = directory_->NewNumber();
  SPIN_TRY(
      directory_->files().Rename(whole, directory_->PathOf(TableFileName(listing.file_number))));
  return directory_->OpenTable(std::move(listing));
}

}  // namespace spinnaker
