#pragma once

#include <cstdint>
#include <functional>
#include <string>
#include <vector>

#include "engine/base/cell.h"
#include "engine/base/result.h"
#include "engine/io/file_system.h"
#include "engine/store/manifest.h"

// A backup directory (docs/formats/backup.md). All of this blocks.
namespace spinnaker {

struct BackupCatalog {
  struct Piece {
    Version version_offset = 0;
    Manifest manifest;
  };

  // kNotFound if the directory has no catalog.
  static Result<BackupCatalog> Read(FileSystem& files, const std::string& directory);
  [[nodiscard]] Status Write(FileSystem& files, const std::string& directory) const;

  // Each once, though the halves of a split may share some.
  [[nodiscard]] std::vector<const TableInfo*> Tables() const;
  [[nodiscard]] uint64_t TableBytes() const;
  [[nodiscard]] Version HighestVersion() const;
  [[nodiscard]] uint64_t Fingerprint() const;  // Tells backups apart, and is never 0.

  Uuid cluster;
  int64_t unix_seconds = 0;
  std::vector<Piece> pieces;  // One for each range, in key order. Together they cover every key.
};

[[nodiscard]] std::string BackupTablesDirectory(const std::string& directory);
[[nodiscard]] std::string BackupTablePath(const std::string& directory, Uuid table);

// That the file at `path` is exactly `table`.
Status VerifyBackupTable(FileSystem& files, const std::string& path, const TableInfo& table);

// Visits the live cells of one piece in key order, until `visit` fails.
Status VisitBackupCells(FileSystem& files, const std::string& directory, const Manifest& manifest,
                        const std::function<Status(const CellView&)>& visit);

}  // namespace spinnaker
