#include "tests/sim/backup_tool.h"

#include <fmt/core.h>

#include <algorithm>
#include <deque>
#include <utility>

#include "consensus/range/range_state.h"
#include "engine/base/logging.h"
#include "engine/base/rare_path.h"
#include "tools/admin/backup/backup_catalog.h"

namespace spinnaker::sim {
namespace {

constexpr const char* kSimBackupDirectory = "/backup";

}  // namespace

BackupTool::BackupTool(Cluster& cluster, history::History& history, uint32_t client)
    : cluster_(cluster),
      history_(history),
      process_(cluster.site(), "backup", Cluster::Addresses(cluster.site().plan),
               4 * cluster.site().plan.silence()),
      workload_(history, process_.loop, *process_.session, client, 0, {}),
      files_(cluster.site().world) {
  SPIN_CHECK(files_.MakeDirectory(kSimBackupDirectory));
  SPIN_CHECK(files_.MakeDirectory(BackupTablesDirectory(kSimBackupDirectory)));
}

bool BackupTool::Start(const Machine& machine) {
  if (read_ != nullptr) {
    return false;
  }
  Random& random = cluster_.site().world.random();
  const auto row = static_cast<uint32_t>(random.Below(history_.rows().size()));
  const RoutingTable& map = cluster_.map();
  const RangeRoute& range = map.ranges[map.IndexOf(history_.rows()[row].key)];
  const Machine& source = random.Chance(0.7) ? cluster_.LastLeader(range) : machine;
  Info("the operator backs up range {} from {}", Raw(range.id), source.name());
  address_ = source.address();
  range_ = range.id;
  read_ = &workload_.BeginSnapshot(row);
  Ask("backup-lend", "", [this](std::string_view described) { OnSnapshot(described); });
  return true;
}

void BackupTool::Ask(const char* command, const std::string& more,
                     std::function<void(std::string_view)> then) {
  const std::string arguments =
      fmt::format(R"({{"range":{},"loan":{}{}}})", Raw(range_), snapshot_, more);
  process_.session->Admin(address_, {command, arguments},
                          [this, then = std::move(then)](const Status& status, const Reply& reply) {
                            if (status) {
                              then(reply.text);
                            } else {
                              read_ = nullptr;
                            }
                          });
}

void BackupTool::OnSnapshot(std::string_view described) {
  Decoder in(described);
  snapshot_ = in.Fixed<uint64_t>();
  manifest_ = Manifest::Decode(in.rest(), "a snapshot").value();
  missing_.clear();
  copied_.clear();
  for (const auto& run : manifest_.runs) {
    for (const Manifest::Listing& listing : run) {
      if (VerifyBackupTable(files_, BackupTablePath(kSimBackupDirectory, listing.info.id),
                            listing.info)) {
        SPIN_RARE("backup.table_skipped");
      } else {
        missing_.push_back(listing);
      }
    }
  }
  CopyNext();
}

void BackupTool::CopyNext() {
  if (missing_.empty()) {
    ReadBack();
    Ask("backup-return", "", [this](std::string_view /*empty*/) { read_ = nullptr; });
    return;
  }
  const Manifest::Listing& listing = missing_.back();
  const uint64_t size = std::min<uint64_t>(cluster_.site().world.random().OneOf({512, 65536}),
                                           listing.info.FileBytes() - copied_.size());
  Ask("backup-read",
      fmt::format(R"(,"table":{},"offset":{},"size":{})", listing.file_number, copied_.size(),
                  size),
      [this](std::string_view bytes) {
        copied_ += bytes;
        if (copied_.size() == missing_.back().info.FileBytes()) {
          KeepTable();
        } else {
          CopyNext();
        }
      });
}

void BackupTool::KeepTable() {
  const TableInfo& table = missing_.back().info;
  const std::string path = BackupTablePath(kSimBackupDirectory, table.id);
  SPIN_CHECK(files_.Create(path).value()->Append(std::exchange(copied_, {})));
  if (const Status intact = VerifyBackupTable(files_, path, table); !intact) {
    if (!cluster_.site().plan.Has(Fault::kTableDamage)) {
      cluster_.Object("bad backup: " + intact.error().message);
    }
    read_ = nullptr;
    return;
  }
  missing_.pop_back();
  CopyNext();
}

void BackupTool::ReadBack() {
  SPIN_RARE("backup.read_back");
  const Version offset = RangeState::Decode(manifest_.state).value().descriptor.version_offset;
  Reply reply{.sequence = manifest_.flushed.sequence + offset};
  std::deque<std::string> kept;
  const auto keep = [&kept](std::string_view bytes) -> std::string_view {
    return kept.emplace_back(bytes);
  };
  const Status visited =
      VisitBackupCells(files_, kSimBackupDirectory, manifest_, [&](const CellView& cell) {
        reply.cells.push_back(
            {keep(cell.row), keep(cell.column), keep(cell.value), cell.version + offset});
        return Status();
      });
  if (visited) {
    workload_.EndSnapshot(*read_, manifest_.span, reply);
  } else {
    cluster_.Object("bad backup: " + visited.error().message);
  }
}

}  // namespace spinnaker::sim
