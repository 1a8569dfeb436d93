#include "engine/store/scrubber.h"

#include <algorithm>

#include "engine/base/rare_path.h"
#include "engine/store/background.h"
#include "engine/table/block_walker.h"

namespace spinnaker {
namespace {

constexpr uint64_t kScrubStepBytes = 512 * kKiB;
constexpr std::chrono::milliseconds kShortestScrubPause{20};
constexpr std::chrono::seconds kPauseBetweenScrubs{1};

// The page cache may hold a good copy of what has rotted, and is better spent on what is read.
Result<uint64_t> VerifyOnDisk(FileSystem& files, const Table& table, uint64_t from) {
  SPIN_ASSIGN(auto file, files.OpenUncached(table.path()));
  return VerifyChecksums(Table(table.path(), table.info(), std::move(file)), from, kScrubStepBytes);
}

void Accuse(Catalog& catalog, uint64_t file_number, const Error& error) {
  const bool missing = error.code == Code::kNotFound && !catalog.changing();
  if (!missing && error.code != Code::kCorrupt) {
    return;
  }
  for (const TableSlice* slice : catalog.contents()->Slices()) {
    if (slice->file_number == file_number) {
      SPIN_RARE("store.scrub_found_damage");
      const Table& table = *slice->table;
      catalog.Suspect(
          table.Condemn(missing ? TableDamage(table.path(), "its file is missing") : error)
              .value());
    }
  }
}

}  // namespace

Scrubber::Scrubber(Loop& loop, uint64_t bytes_per_second)
    : loop_(&loop), bytes_per_second_(bytes_per_second), timer_(loop) {}

void Scrubber::Add(Catalog& catalog) {
  catalogs_.push_back(&catalog);
  if (catalogs_.size() == 1) {
    Pause(kPauseBetweenScrubs);
  }
}

void Scrubber::Remove(Catalog& catalog) {
  std::erase(catalogs_, &catalog);
  lifetime_.Renew();
  started_ = false;
  Pause(kPauseBetweenScrubs);
}

void Scrubber::Pause(Duration pause) {
  if (bytes_per_second_ > 0) {
    timer_.Start(pause, [this] { Step(); });
  }
}

void Scrubber::EnterStore(size_t store) {
  store_ = store;
  file_number_ = last_file_number_ = offset_ = 0;
  for (const TableSlice* slice : catalogs_[store_]->contents()->Slices()) {
    last_file_number_ = std::max(last_file_number_, slice->file_number);
  }
}

const TableSlice* Scrubber::NextTable() const {
  const TableSlice* next = nullptr;
  for (const TableSlice* slice : catalogs_[store_]->contents()->Slices()) {
    if (slice->file_number >= file_number_ && slice->file_number <= last_file_number_ &&
        (next == nullptr || slice->file_number < next->file_number)) {
      next = slice;
    }
  }
  return next;
}

void Scrubber::Step() {
  if (catalogs_.empty()) {
    return;
  }
  if (!std::exchange(started_, true)) {
    // A node that restarts more often than a round takes must not always scrub the same tables.
    EnterStore(loop_->Random() % catalogs_.size());
    file_number_ = loop_->Random() % (last_file_number_ + 1);
  }
  const TableSlice* slice = nullptr;
  while ((slice = NextTable()) == nullptr) {
    EnterStore((store_ + 1) % catalogs_.size());
    if (store_ == 0) {
      return Pause(kPauseBetweenScrubs);
    }
  }

  const uint64_t from = slice->file_number == file_number_ ? offset_ : 0;
  const uint64_t size = slice->table->file_bytes();
  file_number_ = slice->file_number;
  InBackground(
      *loop_, Lane::kBulk, lifetime_,
      [files = &catalogs_[store_]->directory()->files(), table = slice->table, from] {
        return VerifyOnDisk(*files, *table, from);
      },
      [this, from, size](const Result<uint64_t>& reached) {
        if (!reached) {
          Accuse(*catalogs_[store_], file_number_, reached.error());
        }
        offset_ = reached.value_or(size);
        const uint64_t bytes = std::min(offset_ - from, 2 * kMaxRecordBytes);
        if (offset_ == size) {
          ++file_number_;
          offset_ = 0;
        }
        Pause(std::max<Duration>(kShortestScrubPause,
                                 Duration(bytes * std::nano::den / bytes_per_second_)));
      });
}

}  // namespace spinnaker
