#include "engine/store/reader.h"

#include <algorithm>
#include <memory>
#include <utility>

#include "engine/table/run_cursor.h"

namespace spinnaker {
namespace {

// One call of Scan() passes this much at most, live or dead.
constexpr size_t kScanEntries = 4096;
constexpr size_t kScanBytes = 4 * kMiB;

// With 1,000 ranges, each can keep only small buffers.
constexpr size_t kKeptBufferBytes = 32 * kKiB;

// Turns a key into the next that a cell can have.
void StepPast(std::string& key, bool row_tombstone) {
  if (row_tombstone) {
    key.back() = kColumnTag;
  } else {
    key.push_back('\0');
  }
}

}  // namespace

StoreReader::StoreReader(ShardResources& shard, Catalog& catalog, const WriteBuffer& buffer)
    : shard_(&shard),
      catalog_(&catalog),
      buffer_(&buffer),

      cells_(shard.cache, shard.warmer, misses_, false),
      tombstones_(shard.cache, shard.warmer, misses_, false) {}

Result<std::optional<CellView>> StoreReader::Get(std::string_view row, std::string_view column) {
  if (catalog_->manifest_lost()) {
    return Fail(*catalog_->damage());
  }
  if (!buffer_->span().Contains(row)) {
    return std::nullopt;
  }
  key_.Assign(row);
  *key_.Extend(1) = kColumnTag;
  key_.Append(column);
  const IndexCache::Hold hold(shard_->cache);
  Result<std::optional<CellView>> cell = FindCell(key_.view().substr(0, row.size()));
  if (!cell) {
    catalog_->Suspect(cell.error());
  }
  FreeLargeBuffersSoon();
  return cell;
}

Result<std::optional<CellView>> StoreReader::FindCell(std::string_view row) {
  SPIN_ASSIGN(const std::optional<Entry> entry, FindEntry(row, key_.view(), 0, false, cells_));
  if (!entry || entry->tombstone) {
    return std::nullopt;
  }
  SPIN_ASSIGN(const Version deleted_at, RowDeletedAt(row, entry->version()));
  if (deleted_at != 0) {
    return std::nullopt;
  }
  return CellView{row, key_.view().substr(row.size() + 1), entry->value, entry->version()};
}

// The version of the row's tombstone if that is higher than `above`; else 0.
Result<Version> StoreReader::RowDeletedAt(std::string_view row, Version above) {
  tombstone_key_.Assign(row);
  *tombstone_key_.Extend(1) = kRowTombstoneTag;
  SPIN_ASSIGN(const std::optional<Entry> entry,
              FindEntry(row, tombstone_key_.view(), above, true, tombstones_));
  return entry && entry->version() > above ? entry->version() : 0;
}

// The entry with the highest version, unless that is `above` or less. Its key is not to be used.
Result<std::optional<Entry>> StoreReader::FindEntry(std::string_view row, std::string_view key,
                                                    Version above, bool row_tombstone,
                                                    CachedSource& source) {
  const auto find_in = [&](const Memtable& memtable) {
    return row_tombstone && !memtable.has_row_tombstones() ? std::nullopt : memtable.Find(key);
  };
  std::optional<Entry> best = find_in(buffer_->active());
  for (size_t i = buffer_->sealed().size(); i > 0 && !best; --i) {
    best = find_in(*buffer_->sealed()[i - 1].memtable);
  }
  if (best) {
    return best;  // Memtables are newer than all tables.
  }

  const auto may_be_newer = [&](const EntryTotals& totals) {
    return totals.max_lsn.sequence > above && (!row_tombstone || totals.row_tombstones > 0);
  };
  FilterProbe probe(row, key);
  for (const RunPtr& run : catalog_->contents()->runs) {
    const size_t number = may_be_newer(run->totals()) ? run->LowerBound(key) : SIZE_MAX;
    if (number >= run->slices().size()) {
      continue;
    }
    const TableSlice& slice = run->slices()[number];
    if (!may_be_newer(slice.totals()) || key < slice.smallest()) {
      continue;
    }
    if (best && !row_tombstone && best->value.data() != kept_value_.data()) {
      kept_value_.Assign(best->value);  // Its block is about to be replaced.
      best->value = kept_value_.view();
    }
    SPIN_ASSIGN(const std::optional<Entry> entry, FindInTable(*slice.table, key, probe, source));
    if (entry && entry->version() > above) {
      best = entry;
      above = entry->version();
    }
  }
  return best;
}

Result<std::optional<Entry>> StoreReader::FindInTable(const Table& table, std::string_view key,
                                                      FilterProbe& probe, CachedSource& source) {
  SPIN_ASSIGN(const std::optional<BlockHandle> block, FindBlock(table, key, probe, source));
  if (!block) {
    return std::nullopt;
  }
  SPIN_ASSIGN(const std::string_view entries, source.Entries(table, *block));
  entries_.Reset(entries);
  Entry entry;
  if (!entries_.SkipTo(key, entry)) {
    return table.CondemnBlock(*block, "lacks the key that its index names");
  }
  return entry.key == key ? std::optional(entry) : std::nullopt;
}

Result<std::optional<std::string>> StoreReader::Scan(std::string_view from, std::string_view to,
                                                     const Visit& visit) {
  if (catalog_->manifest_lost()) {
    return Fail(*catalog_->damage());
  }
  const KeySpan& span = buffer_->span();
  const bool ends_sooner = !to.empty() && (span.to.empty() || to < span.to);
  const KeySpan keys{std::string(std::max<std::string_view>(from, span.from)),
                     ends_sooner ? std::string(to) : span.to};
  if (!keys.Contains(keys.from)) {
    return std::nullopt;
  }
  const IndexCache::Hold hold(shard_->cache);
  Result<std::optional<std::string>> resume = ScanKeys(keys, visit);
  if (!resume) {
    catalog_->Suspect(resume.error());
  }
  return resume;
}

Result<MergeCursor> StoreReader::OpenCursor(const KeySpan& keys) {
  std::vector<std::unique_ptr<Cursor>> inputs;
  inputs.push_back(buffer_->active().NewCursor());
  for (const WriteBuffer::Sealed& sealed : buffer_->sealed()) {
    inputs.push_back(sealed.memtable->NewCursor());
  }

  // Within one row, the filters tell which runs need not be read.
  const std::string_view row = RowOf(keys.from);
  const bool one_row = !row.empty() && !keys.to.empty() && keys.to <= PrefixEnd(row);
  FilterProbe probe(row, {});
  for (const RunPtr& run : catalog_->contents()->runs) {
    const std::span<const TableSlice> slices = run->Overlapping(keys);
    if (slices.empty()) {
      continue;
    }
    if (one_row) {
      SPIN_ASSIGN(const auto block, FindBlock(*slices[0].table, keys.from, probe, tombstones_));
      if (!block) {
        continue;
      }
    }
    inputs.push_back(std::make_unique<RunCursor>(
        slices, std::make_unique<CachedSource>(shard_->cache, shard_->warmer, misses_, !one_row)));
  }

  MergeCursor cursor(std::move(inputs));
  SPIN_TRY(cursor.Seek(keys.from));
  if (!row.empty() && keys.from > RowTombstoneKey(row)) {
    SPIN_ASSIGN(const Version deleted_at, RowDeletedAt(row, 0));
    cursor.NoteRowTombstone(row, deleted_at);
  }
  return cursor;
}

Result<std::optional<std::string>> StoreReader::ScanKeys(const KeySpan& keys, const Visit& visit) {
  SPIN_ASSIGN(MergeCursor cursor, OpenCursor(keys));
  std::string passed;
  size_t entries = 0;
  size_t bytes = 0;
  while (cursor.valid() && (keys.to.empty() || cursor.entry().key < keys.to)) {
    const Entry& entry = cursor.entry();
    const std::string_view row = RowOf(entry.key);
    const bool row_tombstone = entry.deletes_row();
    passed = entry.key;
    if (cursor.live() &&
        !visit({row, entry.key.substr(row.size() + 1), entry.value, entry.version()})) {
      return passed;
    }
    bytes += entry.key.size() + entry.value.size();

    const size_t misses = misses_.size();
    const Status moved = cursor.Next();
    if (!moved && moved.error().code != Code::kCold) {
      return Fail(moved.error());
    }
    if (!moved || (cursor.valid() && (++entries == kScanEntries || bytes >= kScanBytes))) {
      misses_.resize(misses);  // The caller may not come back for more.
      StepPast(passed, row_tombstone);
      return keys.Contains(passed) ? std::optional(std::move(passed)) : std::nullopt;
    }
  }
  return std::nullopt;
}

void StoreReader::WhenWarm(Task task) {
  shard_->warmer.Fetch(std::exchange(misses_, {}), lifetime_.Bind(std::move(task)));
}

void StoreReader::FreeLargeBuffersSoon() {
  const size_t bytes = cells_.buffer_bytes() + tombstones_.buffer_bytes() + kept_value_.capacity();
  if (bytes > kKeptBufferBytes && !std::exchange(freeing_, true)) {
    shard_->loop.Defer(lifetime_.Bind([this] {
      freeing_ = false;
      cells_.FreeBuffers();
      tombstones_.FreeBuffers();
      kept_value_ = {};
    }));
  }
}

}  // namespace spinnaker
