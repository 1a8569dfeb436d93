#include "engine/io/file_system.h"

namespace spinnaker {

Status ReplaceFile(FileSystem& files, const std::string& directory, const std::string& name,
                   std::string_view contents) {
  const std::string path = directory + "/" + name;
  const std::string draft = path + ".new";
  SPIN_ASSIGN(const auto file, files.Create(draft));
  SPIN_TRY(file->Append(contents));
  SPIN_TRY(file->Sync());
  SPIN_TRY(files.Rename(draft, path));
  return files.SyncDirectory(directory);
}

}  // namespace spinnaker
