// `backup restore` writes the cells as a client would, so the cluster may have any shape. First it
// raises each range's versions above all that the backup holds. Meanwhile the cluster map names the
// backup: the nodes then serve nobody else, and a later run knows that it may write over what is
// there.
#include <fmt/core.h>

#include <algorithm>
#include <chrono>
#include <optional>

#include "engine/io/posix_file_system.h"
#include "net/client/session.h"
#include "tools/admin/backup/backup_commands.h"
#include "tools/admin/cluster/cluster_survey.h"
#include "tools/common/directory_lock.h"
#include "tools/common/output.h"

namespace spinnaker {
namespace {

constexpr size_t kRestoreWriteBytes = 256 * kKiB;
constexpr size_t kRestoreBytesInFlight = 8 * kMiB;
constexpr size_t kRestoreWriteOverheadBytes = 4 * kKiB;  // So that small writes are bounded too.

constexpr int kMaxAttemptsToBegin = 5;

// Clients may hold versions from after the backup, or from an earlier restore of it. Those must not
// come again either, and no range averages a million writes a second.
Version VersionsToSkip(const BackupCatalog& catalog) {
  const std::chrono::sys_seconds taken{std::chrono::seconds(catalog.unix_seconds)};
  const auto age =
      std::chrono::floor<std::chrono::microseconds>(std::chrono::system_clock::now() - taken);
  return (Version{1} << 40) + std::max<int64_t>(age.count(), 0);
}

struct BackupRestoreOptions {
  LinkOptions link{.timeout = std::chrono::minutes(1), .restorer = true};
  std::string directory;
};

// Gathers the cells of a row into writes, and pipelines them.
class CellLoader {
 public:
  explicit CellLoader(ClusterLink& link) : link_(link) {}
  CellLoader(const CellLoader&) = delete;
  CellLoader& operator=(const CellLoader&) = delete;
  ~CellLoader() { Drain(0); }

  Status Add(const CellView& cell) {
    if (cell.row != row_ || bytes_ + cell.value.size() > kRestoreWriteBytes) {
      Send();
      row_ = cell.row;
    }
    cells_.emplace_back(cell.column, cell.value);
    bytes_ += row_.size() + cell.column.size() + cell.value.size() + sizeof(Change);
    return status_;
  }

  Status Finish() {
    Send();
    Drain(0);
    return status_;
  }

 private:
  void Drain(size_t down_to) {
    link_.RunUntil([&] { return in_flight_ <= down_to; });
  }

  void Send() {
    if (cells_.empty()) {
      return;
    }
    WriteRequest request{.row = row_};
    for (const auto& [column, value] : cells_) {
      request.changes.push_back({.column = column, .value = value});
    }
    const size_t cost = std::exchange(bytes_, 0) + kRestoreWriteOverheadBytes;
    in_flight_ += cost;
    link_.session().Write(request, [this, cost](const Status& status, const Reply& /*reply*/) {
      in_flight_ -= cost;
      status_ = status_ ? status : status_;
    });
    cells_.clear();
    if (in_flight_ > kRestoreBytesInFlight) {
      Drain(kRestoreBytesInFlight / 2);
    }
  }

  ClusterLink& link_;
  std::string row_;
  std::vector<std::pair<std::string, std::string>> cells_;
  size_t bytes_ = 0;
  size_t in_flight_ = 0;
  Status status_;
};

Status CheckClusterIsEmpty(ClusterLink& link) {
  std::string from;
  do {
    std::optional<Status> page;
    link.session().Scan({.from = from, .max_rows = 1, .max_bytes = 1}, [&](const Status& status,
                                                                           const Reply& reply) {
      page = status && !reply.cells.empty()
                 ? Fail(Code::kInvalid, "the cluster is not empty; restore into a new one")
                 : status;
      from = reply.resume;
    });
    link.RunUntil([&] { return page.has_value(); });
    SPIN_TRY(*page);
  } while (!from.empty());
  return {};
}

// The child of a later split inherits its parent's offset.
Status RaiseAllVersions(ClusterLink& link, Version above) {
  const Instant deadline = link.Now() + link.options().timeout;
  bool raised_before = false;
  do {
    SPIN_ASSIGN(const Survey survey, Survey::Take(link));
    std::vector<AdminCall> calls;
    for (const RangeRoute& range : survey.routes().ranges) {
      if (const SurveyedNode* leader = survey.Leader(range)) {
        calls.push_back({leader->address, "raise-versions",
                         fmt::format(R"({{"range":{},"above":{}}})", Raw(range.id), above)});
      }
    }
    const std::vector<AdminAnswer> answers = link.AskAll(calls, link.options().timeout);
    const bool raised = calls.size() == survey.routes().ranges.size() &&
                        std::ranges::all_of(answers, [](const AdminAnswer& answer) {
                          return answer.text.has_value();
                        });
    // Twice, since a range may have split between the survey and its answer.
    if (std::exchange(raised_before, raised) && raised) {
      return {};
    }
  } while (link.PauseBefore(deadline));
  return Fail(Code::kUnavailable, "some range has no leader; see 'spin-admin cluster status'");
}

enum class RestoreMark : uint8_t { kSet, kKeep, kClear };

// Has the cluster map name `backup` as being restored, or no longer, and waits until every node
// that can hear of it has.
Status MarkRestore(ClusterLink& link, uint64_t backup, RestoreMark mark) {
  const bool restoring = mark != RestoreMark::kClear;
  const Instant deadline = link.Now() + link.options().timeout;
  Error obstacle{Code::kUnavailable, "no node answers; see 'spin-admin cluster status'"};
  do {
    SPIN_ASSIGN(const Survey survey, Survey::Take(link));
    if (mark == RestoreMark::kKeep && survey.routes().restoring == 0) {
      return Fail(Code::kInvalid, "another run has finished the restore");
    }
    const bool marked = survey.routes().restoring == (restoring ? backup : 0);
    bool heard = marked;
    for (const auto& [id, node] : survey.nodes()) {
      if (!node.report ||
          (node.report->zookeeper != "connected" && node.report->zookeeper != "none")) {
        continue;
      }
      heard &= node.report->map_version >= survey.routes().version;
      if (marked) {
        continue;
      }
      const AdminAnswer answer =
          link.Ask({node.address, restoring ? "restore-begin" : "restore-end",
                    fmt::format(R"({{"backup":{}}})", backup)},
                   link.options().timeout);
      if (answer.outcome == Outcome::kInvalid) {
        return Fail(answer.text.error());
      }
      obstacle = answer.text ? obstacle : answer.text.error();
    }
    if (heard) {
      return {};
    }
  } while (link.PauseBefore(deadline));
  return Fail(Code::kUnavailable, "cannot change the cluster map: " + obstacle.message);
}

// Whether each range's leader has just the records that had committed `before`.
bool NothingWasWrittenSince(const Survey& before, const Survey& now) {
  return std::ranges::all_of(now.routes().ranges, [&](const RangeRoute& range) {
    const SurveyedNode* then = before.Leader(range);
    const SurveyedNode* leader = now.Leader(range);
    return then != nullptr && leader != nullptr &&
           then->report->replicas.at(range.id).committed ==
               leader->report->replicas.at(range.id).last;
  });
}

// Once the mark is set nothing can be read, so the leaders' logs must show that no client wrote
// between the scan and the mark.
Status BeginLoading(ClusterLink& link, uint64_t backup) {
  SPIN_ASSIGN(const Survey found, Survey::Take(link));
  if (found.routes().restoring != 0) {
    return MarkRestore(link, backup, RestoreMark::kKeep);
  }
  for (int attempt = 0; attempt < kMaxAttemptsToBegin; ++attempt) {
    SPIN_ASSIGN(const Survey before, Survey::Take(link));
    SPIN_TRY(CheckClusterIsEmpty(link));
    SPIN_TRY(MarkRestore(link, backup, RestoreMark::kSet));
    const Result<Survey> after = Survey::Take(link);
    if (after && NothingWasWrittenSince(before, *after)) {
      return {};
    }
    SPIN_TRY(MarkRestore(link, backup, RestoreMark::kClear));
  }
  return Fail(Code::kUnavailable,
              "clients write to the cluster, or its leaders keep changing; nothing was restored");
}

// Gives the number of cells.
Result<uint64_t> LoadBackup(ClusterLink& link, FileSystem& files, const std::string& directory,
                            const BackupCatalog& catalog) {
  SPIN_TRY(RaiseAllVersions(link, catalog.HighestVersion() + VersionsToSkip(catalog)));
  Progress progress("cells restored", 0, Progress::Unit::kItems);
  uint64_t cells = 0;
  CellLoader loader(link);
  for (const BackupCatalog::Piece& piece : catalog.pieces) {
    SPIN_TRY(VisitBackupCells(files, directory, piece.manifest, [&](const CellView& cell) {
      progress.Update(++cells);
      return loader.Add(cell);
    }));
  }
  SPIN_TRY(loader.Finish());
  return cells;
}

Status RestoreBackup(const BackupRestoreOptions& options) {
  const auto files = CreatePosixFileSystem();
  SPIN_ASSIGN(const DirectoryLock lock, DirectoryLock::Share(options.directory));
  SPIN_ASSIGN(const BackupCatalog catalog, BackupCatalog::Read(*files, options.directory));
  SPIN_ASSIGN(const auto link, ClusterLink::Open(options.link));
  // First, since it takes long, and what is found out below must still hold at the mark.
  SPIN_TRY(VerifyBackup(*files, options.directory, catalog));
  SPIN_TRY(BeginLoading(*link, catalog.Fingerprint()));
  const Result<uint64_t> loaded = LoadBackup(*link, *files, options.directory, catalog);
  if (!loaded) {
    return Fail(Code::kUnknown,
                loaded.error().message + "; the restore is not complete, so run it again");
  }
  if (const Status ended = MarkRestore(*link, catalog.Fingerprint(), RestoreMark::kClear); !ended) {
    return Fail(Code::kUnknown, ended.error().message +
                                    "; every cell is loaded, so run it again only if 'spin-admin "
                                    "cluster status' still shows the restore");
  }
  const uint64_t cells = *loaded;
  Print(options.link.json
            ? BackupAsJson(catalog).Field("cells", cells).End().Line()
            : fmt::format("restored {} cells from {}\n", cells, DescribeBackup(catalog)));
  return {};
}

}  // namespace

void AddBackupRestore(Command& backup) {
  Command& restore = backup.Subcommand(
      "restore", "Load a backup into an empty cluster of any size, or finish loading it");
  auto& options = restore.Keep<BackupRestoreOptions>();
  restore.Text("DIR", options.directory, "The backup").Required();
  options.link.Declare(restore);
  restore.Example("spin-admin backup restore /backups/monday --nodes 127.0.0.1:7400");
  restore.Action([&options] { return RestoreBackup(options); });
}

}  // namespace spinnaker
