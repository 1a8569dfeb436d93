#include "engine/log/carry.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/coding.h"
#include "engine/base/envelope.h"

namespace spinnaker::wal {
namespace {

constexpr Envelope kCarryEnvelope{"SPINCARY", 1, "log carry file"};
constexpr std::string_view kCarryName = "log-carry";

std::string PartHeader(Uuid log, uint32_t arrangement, uint32_t part) {
  std::string header;
  Encoder(header).Put(log).Fixed(arrangement).Fixed(part);
  return header;
}

bool TakeCarried(std::string_view entries, Carry& carry) {
  while (const auto entry = TakeEntry(entries)) {
    CarriedRange& range = carry[entry->range];
    if (entry->kind == EntryKind::kReset) {
      range.base = entry->lsn;
    } else if (entry->kind == EntryKind::kHardState) {
      range.hard_state = entry->hard_state;
    } else if (entry->kind == EntryKind::kProgress) {
      range.committed = entry->committed;
    } else if (entry->kind == EntryKind::kRecord &&
               entry->lsn.sequence == range.base.sequence + range.records.size() + 1) {
      range.records.emplace_back(entry->bytes);
    } else {
      return false;
    }
  }
  return entries.empty();
}

}  // namespace

std::vector<Entry> CarriedRange::Entries(RangeId range) const {
  std::vector<Entry> entries{{.kind = EntryKind::kReset, .range = range, .lsn = base}};
  for (const std::string& record : records) {
    entries.push_back({.range = range, .lsn = RecordView(record).lsn(), .bytes = record});
  }
  entries.push_back({.kind = EntryKind::kProgress, .range = range, .committed = committed});
  if (hard_state) {
    entries.push_back({.kind = EntryKind::kHardState, .range = range, .hard_state = *hard_state});
  }
  return entries;
}

std::string CarryFile::path() const { return fmt::format("{}/{}", directory_, kCarryName); }

Status CarryFile::Write(uint32_t arrangement, const Carry& carry) {
  SPIN_ASSIGN(const auto file, files_.Create(path()));
  uint32_t part = 0;
  std::string entries;
  const auto write_part = [&] {
    return file->Append(
        kCarryEnvelope.Seal(PartHeader(log_, arrangement, part++) + std::exchange(entries, {})));
  };
  for (const auto& [id, range] : carry) {
    for (const Entry& entry : range.Entries(id)) {
      if (entries.size() >= kMiB) {
        SPIN_TRY(write_part());
      }
      EncodeEntryFields(entry, entries);
      entries += entry.bytes;
    }
  }
  if (!entries.empty()) {
    SPIN_TRY(write_part());
  }
  SPIN_TRY(write_part());  // An empty part ends the file.
  SPIN_TRY(file->Sync());
  return files_.SyncDirectory(directory_);
}

Result<Carry> CarryFile::Read(uint32_t arrangement) {
  const auto bytes = files_.ReadAll(path());
  if (!bytes && bytes.error().code == Code::kNotFound) {
    return Fail(Code::kCorrupt,
                fmt::format("{} is missing, and it held the log's records while the "
                            "number of shards changed; put it back",
                            path()));
  }
  SPIN_TRY(bytes);
  Carry carry;
  std::string_view rest = *bytes;
  for (uint32_t part = 0;; ++part) {
    SPIN_ASSIGN(const std::string_view body, kCarryEnvelope.Open(rest, path()));
    rest.remove_prefix(body.size() + Envelope::kOverheadBytes);
    const std::string header = PartHeader(log_, arrangement, part);
    if (!body.starts_with(header) || !TakeCarried(body.substr(header.size()), carry)) {
      return Fail(kCarryEnvelope.Malformed(path()));
    }
    if (body.size() == header.size()) {
      return carry;
    }
  }
}

Result<bool> CarryFile::Exists() {
  const auto names = files_.List(directory_);
  if (!names && names.error().code == Code::kNotFound) {
    return false;
  }
  SPIN_TRY(names);
  return std::ranges::binary_search(*names, kCarryName);
}

}  // namespace spinnaker::wal
