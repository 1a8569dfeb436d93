#include "tools/admin/backup/backup_catalog.h"

#include <fmt/core.h>

#include <algorithm>
#include <set>

#include "engine/base/check.h"
#include "engine/base/checksum.h"
#include "engine/base/envelope.h"
#include "engine/table/block_walker.h"
#include "engine/table/merge_cursor.h"
#include "engine/table/run_cursor.h"

namespace spinnaker {
namespace {

constexpr Envelope kBackupEnvelope{"SPINBKUP", 1, "backup catalog"};
constexpr const char* kCatalogName = "BACKUP";

bool CoversEveryKey(const BackupCatalog& catalog) {
  std::string_view next;
  for (const BackupCatalog::Piece& piece : catalog.pieces) {
    if (piece.manifest.span.from != next) {
      return false;
    }
    next = piece.manifest.span.to;
  }
  return !catalog.pieces.empty() && next.empty();
}

std::string EncodeCatalog(const BackupCatalog& catalog) {
  std::string body;
  Encoder out(body);
  out.Put(catalog.cluster).Varint(catalog.unix_seconds).Varint(catalog.pieces.size());
  for (const BackupCatalog::Piece& piece : catalog.pieces) {
    out.Varint(piece.version_offset).Bytes(piece.manifest.Encode());
  }
  return body;
}

Result<TablePtr> OpenBackupTable(FileSystem& files, const std::string& path,
                                 const TableInfo& info) {
  Result<std::unique_ptr<MappedFile>> file = files.Map(path);
  if (!file && file.error().code == Code::kNotFound) {
    return Fail(TableDamage(path, "it is missing"));
  }
  SPIN_TRY(file);
  auto table = std::make_shared<const Table>(path, info, *std::move(file));
  SPIN_TRY(table->CheckSize());
  return table;
}

}  // namespace

Result<BackupCatalog> BackupCatalog::Read(FileSystem& files, const std::string& directory) {
  const std::string path = directory + "/" + kCatalogName;
  const Result<std::string> bytes = files.ReadAll(path);
  if (!bytes && bytes.error().code == Code::kNotFound) {
    return Fail(Code::kNotFound, fmt::format("{} holds no finished backup: it has no file {}",
                                             directory, kCatalogName));
  }
  SPIN_TRY(bytes);
  SPIN_ASSIGN(const std::string_view body, kBackupEnvelope.Open(*bytes, path));
  Decoder in(body);
  BackupCatalog catalog{in.GetUuid(), in.Varint<int64_t>()};
  for (size_t left = in.Count(); left > 0; --left) {
    const Version version_offset = in.Varint();
    SPIN_ASSIGN(Manifest manifest, Manifest::Decode(in.Bytes(), path));
    catalog.pieces.push_back({version_offset, std::move(manifest)});
  }
  if (!in.ok() || !CoversEveryKey(catalog)) {
    return Fail(kBackupEnvelope.Malformed(path));
  }
  return catalog;
}

Status BackupCatalog::Write(FileSystem& files, const std::string& directory) const {
  SPIN_CHECK(CoversEveryKey(*this));
  return ReplaceFile(files, directory, kCatalogName, kBackupEnvelope.Seal(EncodeCatalog(*this)));
}

uint64_t BackupCatalog::Fingerprint() const { return Checksum(EncodeCatalog(*this)) | 1; }

std::vector<const TableInfo*> BackupCatalog::Tables() const {
  std::vector<const TableInfo*> tables;
  std::set<Uuid> seen;
  for (const Piece& piece : pieces) {
    for (const auto& run : piece.manifest.runs) {
      for (const Manifest::Listing& listing : run) {
        if (seen.insert(listing.info.id).second) {
          tables.push_back(&listing.info);
        }
      }
    }
  }
  return tables;
}

uint64_t BackupCatalog::TableBytes() const {
  uint64_t bytes = 0;
  for (const TableInfo* table : Tables()) {
    bytes += table->FileBytes();
  }
  return bytes;
}

Version BackupCatalog::HighestVersion() const {
  Version highest = 0;
  for (const Piece& piece : pieces) {
    highest = std::max(highest, piece.manifest.flushed.sequence + piece.version_offset);
  }
  return highest;
}

std::string BackupTablesDirectory(const std::string& directory) { return directory + "/tables"; }

std::string BackupTablePath(const std::string& directory, Uuid table) {
  return fmt::format("{}/{}{}", BackupTablesDirectory(directory), ToString(table), kTableSuffix);
}

Status VerifyBackupTable(FileSystem& files, const std::string& path, const TableInfo& table) {
  SPIN_ASSIGN(const TablePtr opened, OpenBackupTable(files, path, table));
  SPIN_TRY(VerifyChecksums(*opened));
  return {};
}

Status VisitBackupCells(FileSystem& files, const std::string& directory, const Manifest& manifest,
                        const std::function<Status(const CellView&)>& visit) {
  std::vector<RunPtr> runs;
  std::vector<std::unique_ptr<Cursor>> inputs;
  for (const auto& listings : manifest.runs) {
    std::vector<TableSlice> slices;
    for (const Manifest::Listing& listing : listings) {
      SPIN_ASSIGN(
          TablePtr table,
          OpenBackupTable(files, BackupTablePath(directory, listing.info.id), listing.info));
      slices.push_back({std::move(table), listing.file_number, listing.from});
    }
    runs.push_back(std::make_shared<const Run>(runs.size(), std::move(slices)));
    inputs.push_back(std::make_unique<RunCursor>(runs.back()->Overlapping(manifest.span),
                                                 std::make_unique<SequentialSource>()));
  }
  MergeCursor cursor(std::move(inputs));
  SPIN_TRY(cursor.Seek(manifest.span.from));
  while (cursor.valid() && manifest.span.Contains(cursor.entry().key)) {
    if (const Entry& entry = cursor.entry(); cursor.live()) {
      const std::string_view row = RowOf(entry.key);
      SPIN_TRY(visit({row, entry.key.substr(row.size() + 1), entry.value, entry.version()}));
    }
    SPIN_TRY(cursor.Next());
  }
  return {};
}

}  // namespace spinnaker
