// The `backup` group, and `backup verify`.
#include "tools/admin/backup/backup_commands.h"

#include <fmt/chrono.h>

#include "engine/base/text.h"
#include "engine/io/posix_file_system.h"
#include "tools/admin/commands.h"
#include "tools/common/directory_lock.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

struct BackupVerifyOptions {
  std::string directory;
  bool json = false;
};

std::string BackupTime(const BackupCatalog& catalog) {
  return fmt::format("{:%Y-%m-%dT%H:%M:%SZ}",
                     fmt::gmtime(static_cast<std::time_t>(catalog.unix_seconds)));
}

Status RunBackupVerify(const BackupVerifyOptions& options) {
  const auto files = CreatePosixFileSystem();
  SPIN_ASSIGN(const DirectoryLock lock, DirectoryLock::Share(options.directory));
  SPIN_ASSIGN(const BackupCatalog catalog, BackupCatalog::Read(*files, options.directory));
  Status verified = VerifyBackup(*files, options.directory, catalog);
  if (options.json) {
    Print(BackupAsJson(catalog).Field("intact", verified.has_value()).End().Line());
  } else if (verified) {
    Print(fmt::format("intact: {}\n", DescribeBackup(catalog)));
  }
  return verified;
}

}  // namespace

Status VerifyBackup(FileSystem& files, const std::string& directory, const BackupCatalog& catalog) {
  Progress progress("verified", catalog.TableBytes(), Progress::Unit::kBytes);
  uint64_t bytes = 0;
  size_t damaged = 0;
  for (const TableInfo* table : catalog.Tables()) {
    if (const Status verified =
            VerifyBackupTable(files, BackupTablePath(directory, table->id), *table);
        !verified) {
      progress.Clear();
      Tell(verified.error().message);
      ++damaged;
    }
    progress.Update(bytes += table->FileBytes());
  }
  if (damaged > 0) {
    return Fail(Code::kCorrupt,
                fmt::format("{} of the backup's SSTables are damaged; keep it, since "
                            "'spin-admin sstable dump' prints what can still be read",
                            damaged));
  }
  return {};
}

std::string DescribeBackup(const BackupCatalog& catalog) {
  return fmt::format("a backup of cluster {} from {}, with {} ranges in {} SSTables of {}",
                     ToString(catalog.cluster), BackupTime(catalog), catalog.pieces.size(),
                     catalog.Tables().size(), FormatSize(catalog.TableBytes()));
}

JsonWriter BackupAsJson(const BackupCatalog& catalog) {
  JsonWriter json;
  json.Object().Field("cluster", ToString(catalog.cluster)).Field("time", BackupTime(catalog));
  json.Field("ranges", catalog.pieces.size()).Field("tables", catalog.Tables().size());
  json.Field("bytes", catalog.TableBytes()).Field("highest_version", catalog.HighestVersion());
  return json;
}

void AddBackupCommands(Command& program) {
  Command& backup =
      program.Subcommand("backup", "Copy a live cluster, check the copy, and load it");
  AddBackupCreate(backup);

  Command& verify = backup.Subcommand("verify", "Check every byte of a backup");
  auto& options = verify.Keep<BackupVerifyOptions>();
  verify.Text("DIR", options.directory, "The backup").Required();
  verify.Switch("--json", options.json, "Print JSON");
  verify.Example("spin-admin backup verify /backups/monday");
  verify.Action([&options] { return RunBackupVerify(options); });

  AddBackupRestore(backup);
}

}  // namespace spinnaker
