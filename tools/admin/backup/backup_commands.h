#pragma once

#include <string>
#include <string_view>

#include "tools/admin/backup/backup_catalog.h"
#include "tools/common/command.h"
#include "tools/common/json_writer.h"

namespace spinnaker {

void AddBackupCreate(Command& backup);
void AddBackupRestore(Command& backup);

// Checks every byte. Names each damaged table on standard error.
Status VerifyBackup(FileSystem& files, const std::string& directory, const BackupCatalog& catalog);

// "a backup of 3 ranges ...", and the same as the first fields of a JSON object.
[[nodiscard]] std::string DescribeBackup(const BackupCatalog& catalog);
[[nodiscard]] JsonWriter BackupAsJson(const BackupCatalog& catalog);

}  // namespace spinnaker
