// `backup create`: each range's leader flushes and lends its SSTables. The catalog is written last,
// so a run that dies leaves the earlier backup whole, and the next run keeps what it had copied.
#include <fmt/core.h>

#include <algorithm>
#include <ctime>
#include <set>

#include "consensus/range/range_state.h"
#include "engine/base/text.h"
#include "engine/io/posix_file_system.h"
#include "tools/admin/backup/backup_commands.h"
#include "tools/admin/cluster/cluster_survey.h"
#include "tools/common/directory_lock.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

constexpr uint64_t kBackupChunkBytes = 1 * kMiB;
constexpr size_t kBackupChunksAtOnce = 4;
constexpr std::chrono::minutes kFlushPatience{5};

struct BackupCreateOptions {
  LinkOptions link;
  std::string directory;
};

class BackupWriter {
 public:
  BackupWriter(FileSystem& files, ClusterLink& link, std::string directory)
      : files_(files), link_(link), directory_(std::move(directory)) {}

  // Goes by key, since ranges may split meanwhile.
  Result<BackupCatalog> CopyAll(Survey survey) {
    BackupCatalog catalog{survey.routes().cluster, std::time(nullptr)};
    std::string next;
    Instant deadline = link_.Now() + link_.options().timeout;
    while (catalog.pieces.empty() || !next.empty()) {
      const uint64_t copied_before = copied_tables;
      Result<BackupCatalog::Piece> piece = CopyRange(survey, next);
      if (piece || copied_tables > copied_before) {
        deadline = link_.Now() + link_.options().timeout;
      }
      if (piece) {
        next = piece->manifest.span.to;
        catalog.pieces.push_back(*std::move(piece));
      } else if (piece.error().code == Code::kUnavailable && link_.PauseBefore(deadline)) {
        SPIN_ASSIGN(survey, Survey::Take(link_));
      } else {
        return Fail(piece.error());
      }
    }
    progress_.Clear();
    SPIN_TRY(files_.SyncDirectory(BackupTablesDirectory(directory_)));
    return catalog;
  }

  uint64_t copied_tables = 0;
  uint64_t copied_bytes = 0;

 private:
  struct Snapshot {
    std::string address;
    RangeId range;
    uint64_t id = 0;

    [[nodiscard]] AdminCall Call(const char* command, std::string_view more = {}) const {
      return {address, command, fmt::format(R"({{"range":{},"loan":{}{}}})", Raw(range), id, more)};
    }

    [[nodiscard]] AdminCall Read(const Manifest::Listing& table, uint64_t offset,
                                 uint64_t size) const {
      return Call("backup-read", fmt::format(R"(,"table":{},"offset":{},"size":{})",
                                             table.file_number, offset, size));
    }
  };

  // Whatever goes wrong at a node may go right at the next try.
  static Result<std::string> Retriable(const AdminAnswer& answer) {
    return answer.text.map_error(
        [](const Error& error) { return Error{Code::kUnavailable, error.message}; });
  }

  Result<BackupCatalog::Piece> CopyRange(const Survey& survey, const std::string& from) {
    const RangeRoute& range = survey.routes().ranges[survey.routes().IndexOf(from)];
    const SurveyedNode* leader = survey.Leader(range);
    if (leader == nullptr || range.span.from != from) {
      return Fail(Code::kUnavailable, fmt::format("range {} has no leader", Raw(range.id)));
    }
    Snapshot snapshot{leader->address, range.id};
    SPIN_ASSIGN(const std::string described,
                Retriable(link_.Ask(snapshot.Call("backup-lend"), kFlushPatience)));
    Decoder in(described);
    snapshot.id = in.Fixed<uint64_t>();
    SPIN_ASSIGN(Manifest manifest, Manifest::Decode(in.rest(), "from " + leader->name));
    const std::optional<RangeState> state = RangeState::Decode(std::exchange(manifest.state, {}));
    if (!state || manifest.span.from != from) {
      return Fail(Code::kInvalid,
                  leader->name + " describes its ranges in a newer format; use a newer spin-admin");
    }
    for (const auto& run : manifest.runs) {
      for (const Manifest::Listing& listing : run) {
        if (VerifyBackupTable(files_, BackupTablePath(directory_, listing.info.id), listing.info)) {
          // Checking a large range takes longer than a snapshot lasts without a read.
          SPIN_TRY(Retriable(link_.Ask(snapshot.Read(listing, 0, 0), link_.options().timeout)));
        } else {
          SPIN_TRY(CopyTable(snapshot, listing));
        }
      }
    }
    link_.Ask(snapshot.Call("backup-return"), link_.options().timeout);
    return BackupCatalog::Piece{state->descriptor.version_offset, std::move(manifest)};
  }

  Status CopyTable(const Snapshot& snapshot, const Manifest::Listing& listing) {
    const std::string path = BackupTablePath(directory_, listing.info.id);
    const std::string draft = path + ".part";
    SPIN_ASSIGN(const auto file, files_.Create(draft));
    for (uint64_t offset = 0, size = listing.info.FileBytes(); offset < size;) {
      std::vector<AdminCall> calls;
      for (; offset < size && calls.size() < kBackupChunksAtOnce; offset += kBackupChunkBytes) {
        calls.push_back(snapshot.Read(listing, offset, std::min(kBackupChunkBytes, size - offset)));
      }
      for (const AdminAnswer& answer : link_.AskAll(calls, link_.options().timeout)) {
        SPIN_ASSIGN(const std::string chunk, Retriable(answer));
        SPIN_TRY(file->Append(chunk));
        progress_.Update(copied_bytes += chunk.size());
      }
    }
    SPIN_TRY(file->Sync());
    if (Status verified = VerifyBackupTable(files_, draft, listing.info); !verified) {
      verified.error().message += fmt::format(
          "; so is its source at {}. 'spin-admin cluster check' has it repaired", snapshot.address);
      return verified;
    }
    ++copied_tables;
    return files_.Rename(draft, path);
  }

  FileSystem& files_;
  ClusterLink& link_;
  const std::string directory_;
  Progress progress_{"copied", 0, Progress::Unit::kBytes};
};

// Gives the number of tables in the backup that is there.
Result<size_t> CheckBackupTarget(FileSystem& files, const std::string& directory, Uuid cluster) {
  const Result<BackupCatalog> earlier = BackupCatalog::Read(files, directory);
  if (!earlier && earlier.error().code == Code::kNotFound) {
    return 0;
  }
  if (!earlier) {
    return Fail(earlier.error().code,
                earlier.error().message + "; it is left as it is, so choose another directory");
  }
  if (earlier->cluster != cluster) {
    return Fail(Code::kInvalid,
                fmt::format("{} holds {}, and this is cluster {}; choose another directory",
                            directory, DescribeBackup(*earlier), ToString(cluster)));
  }
  return earlier->Tables().size();
}

Status RemoveUnlistedTables(FileSystem& files, const std::string& directory,
                            const BackupCatalog& catalog) {
  std::set<std::string> listed;
  for (const TableInfo* table : catalog.Tables()) {
    listed.insert(BackupTablePath(directory, table->id));
  }
  const size_t id_length = ToString(Uuid{}).size();
  SPIN_ASSIGN(const auto names, files.List(BackupTablesDirectory(directory)));
  for (const std::string& name : names) {
    const std::string path = BackupTablesDirectory(directory) + "/" + name;
    if (name.find(kTableSuffix) == id_length && !listed.contains(path)) {
      SPIN_TRY(files.Remove(path));
    }
  }
  return {};
}

Status CreateBackup(const BackupCreateOptions& options) {
  SPIN_ASSIGN(const auto link, ClusterLink::Open(options.link));
  SPIN_ASSIGN(Survey survey, Survey::Take(*link));
  if (survey.routes().restoring != 0) {
    return Fail(
        Code::kInvalid,
        "the cluster holds only part of a backup; finish 'spin-admin backup restore' first");
  }
  const auto files = CreatePosixFileSystem();
  SPIN_TRY(files->MakeDirectory(options.directory));
  SPIN_ASSIGN(const DirectoryLock lock, DirectoryLock::Take(options.directory));
  SPIN_ASSIGN(const size_t earlier_tables,
              CheckBackupTarget(*files, options.directory, survey.routes().cluster));
  SPIN_TRY(files->MakeDirectory(BackupTablesDirectory(options.directory)));

  BackupWriter writer(*files, *link, options.directory);
  SPIN_ASSIGN(const BackupCatalog catalog, writer.CopyAll(std::move(survey)));
  if (earlier_tables > 0 && catalog.Tables().empty()) {
    return Fail(Code::kInvalid, fmt::format("the cluster is empty, and the backup in {} is not, so "
                                            "it is kept; choose another directory",
                                            options.directory));
  }
  SPIN_TRY(catalog.Write(*files, options.directory));
  SPIN_TRY(RemoveUnlistedTables(*files, options.directory, catalog));
  if (options.link.json) {
    Print(BackupAsJson(catalog)
              .Field("copied_tables", writer.copied_tables)
              .Field("copied_bytes", writer.copied_bytes)
              .End()
              .Line());
  } else {
    Print(
        fmt::format("made {}; {} had to be copied\n"
                    "Each range is as it was at one moment, but ranges are of different moments.\n",
                    DescribeBackup(catalog), FormatSize(writer.copied_bytes)));
  }
  return {};
}

}  // namespace

void AddBackupCreate(Command& backup) {
  Command& create =
      backup.Subcommand("create", "Take an online copy that is consistent within each range");
  auto& options = create.Keep<BackupCreateOptions>();
  create.Text("DIR", options.directory, "Where to; an earlier backup there is brought up to date")
      .Required();
  options.link.Declare(create);
  create.Example("spin-admin backup create /backups/monday --nodes 127.0.0.1:7400");
  create.Action([&options] { return CreateBackup(options); });
}

}  // namespace spinnaker
