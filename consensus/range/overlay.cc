#include "consensus/range/overlay.h"

#include <algorithm>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/rare_path.h"

namespace spinnaker {
namespace {

constexpr size_t kSmallestSizeWorthASweep = 64;
constexpr size_t kKeptMutations = 64;
constexpr int kMaxEntriesPerScan = 256;  // Each may cost a seek in the store.

std::string& BuildSuffix(char tag, std::string_view column, std::string& suffix) {
  return suffix.assign(1, tag).append(column);
}

}  // namespace

void Overlay::IndexRows() {
  const Sequence committed = queue_.committed().sequence;
  if (indexed_ <= committed) {
    rows_.clear();
    size_ = size_after_sweep_ = 0;
    indexed_ = committed;
  } else if (size_ >= 2 * size_after_sweep_ + kSmallestSizeWorthASweep) {
    Sweep();
  }
  while (indexed_ < queue_.last().sequence) {
    const RecordView record = queue_.At(++indexed_);
    if (record.kind() != RecordKind::kWrite) {
      continue;
    }
    SPIN_CHECK(DecodeWrite(record.body(), write_));
    const char* previous = nullptr;  // Consecutive mutations of a row share its bytes.
    for (const Mutation& mutation : write_.mutations) {
      if (std::exchange(previous, mutation.row.data()) == mutation.row.data()) {
        continue;
      }
      std::vector<Sequence>& writes = rows_[std::string(mutation.row)].unindexed;
      if (writes.empty() || writes.back() != indexed_) {
        writes.push_back(indexed_);
        ++size_;
      }
    }
  }
}

void Overlay::Sweep() {
  size_ = 0;
  for (auto place = rows_.begin(); place != rows_.end();) {
    Row& row = place->second;
    std::erase_if(row.entries, [this](const auto& pair) { return !IsPending(pair.second); });
    std::erase_if(row.unindexed,
                  [this](Sequence write) { return write <= queue_.committed().sequence; });
    size_ += row.entries.size() + row.unindexed.size();
    place = row.entries.empty() && row.unindexed.empty() ? rows_.erase(place) : std::next(place);
  }
  size_after_sweep_ = size_;
}

const Overlay::Row& Overlay::Indexed(Rows::value_type& row) {
  auto& [entries, unindexed] = row.second;
  for (const Sequence sequence : unindexed) {
    if (sequence <= queue_.committed().sequence) {
      continue;
    }
    SPIN_CHECK(DecodeWrite(queue_.At(sequence).body(), write_));
    for (const Mutation& mutation : write_.mutations) {
      if (mutation.row != row.first) {
        continue;
      }
      const bool deletes_row = mutation.kind == MutationKind::kDeleteRow;
      if (deletes_row) {
        entries.clear();
      }
      const char tag = deletes_row ? kRowTombstoneTag : kColumnTag;
      entries[BuildSuffix(tag, mutation.column, key_)] = {mutation, sequence};
      ++size_;
    }
  }
  unindexed.clear();
  return row.second;
}

const Overlay::Row* Overlay::FindRow(std::string_view row) {
  IndexRows();
  const auto found = rows_.find(row);
  return found == rows_.end() ? nullptr : &Indexed(*found);
}

const Overlay::Entry* Overlay::FindPending(const Row* row, char tag, std::string_view column) {
  if (row == nullptr) {
    return nullptr;
  }
  const auto found = row->entries.find(BuildSuffix(tag, column, key_));
  if (found == row->entries.end() || !IsPending(found->second)) {
    return nullptr;
  }
  SPIN_RARE("write.condition_saw_pending");
  return &found->second;
}

const Overlay::Entry* Overlay::FirstEntry(std::string_view from, std::string_view to,
                                          std::string& key) {
  const std::string_view first_row = RowOf(from);
  for (auto row = rows_.lower_bound(first_row.empty() ? from : first_row);
       row != rows_.end() && (to.empty() || row->first < to); ++row) {
    const auto& entries = Indexed(*row).entries;
    const auto entry =
        entries.lower_bound(row->first == first_row ? from.substr(first_row.size()) : "");
    if (entry != entries.end()) {
      key = row->first + entry->first;
      return to.empty() || key < to ? &entry->second : nullptr;
    }
  }
  return nullptr;
}

CellView Overlay::CellOf(const Entry& entry) const {
  const Mutation& put = entry.mutation;
  return {put.row, put.column, put.value, entry.sequence + committed_.version_offset};
}

Result<std::optional<CellView>> Overlay::Get(std::string_view row, std::string_view column) {
  const Row* pending = FindRow(row);
  if (const Entry* entry = FindPending(pending, kColumnTag, column)) {
    return entry->mutation.kind == MutationKind::kPut ? std::optional(CellOf(*entry))
                                                      : std::nullopt;
  }
  if (FindPending(pending, kRowTombstoneTag) != nullptr) {
    return std::nullopt;
  }
  return committed_.Get(row, column);
}

// It takes turns: the store's cells up to the next entry, and then that entry.
Result<std::optional<std::string>> Overlay::Scan(std::string_view from, std::string_view to,
                                                 const Visitor& visit) {
  std::string place(from);  // All before it has been visited.
  std::string key;
  const std::string_view first_row = RowOf(from);
  const bool deleted = FindPending(FindRow(first_row), kRowTombstoneTag) != nullptr;
  std::string deleted_until = deleted ? PrefixEnd(first_row) : std::string();
  const Entry* entry = FirstEntry(from, to, key);
  for (int entries = 0; entries < kMaxEntriesPerScan; ++entries) {
    const std::string_view until = entry == nullptr ? to : key;
    if (const std::string& start = std::max(place, deleted_until); until.empty() || start < until) {
      Result<std::optional<std::string>> resume = committed_.Scan(start, until, visit);
      if (!resume && resume.error().code == Code::kCold && entries > 0) {
        return place;
      }
      if (!resume || *resume) {
        return resume;
      }
    }
    if (entry == nullptr) {
      return std::nullopt;
    }
    place = key;
    if (IsPending(*entry)) {
      if (entry->mutation.kind == MutationKind::kDeleteRow) {
        deleted_until = PrefixEnd(entry->mutation.row);
      } else if (entry->mutation.kind == MutationKind::kPut && !visit(CellOf(*entry))) {
        return place;
      }
      place.push_back('\0');
    }
    entry = FirstEntry(key + '\0', to, key);
  }
  return place;
}

void Overlay::Shrink() {
  if (indexed_ <= queue_.committed().sequence) {
    rows_.clear();
  }
  if (write_.mutations.capacity() > kKeptMutations) {
    write_ = Write();
  }
}

}  // namespace spinnaker
