#include "consensus/range/backup_source.h"

#include <utility>

#include "engine/store/background.h"

namespace spinnaker {
namespace {

constexpr size_t kMaxSnapshots = 4;
constexpr uint64_t kMaxSnapshotReadBytes = 4 * kMiB;
constexpr std::chrono::minutes kSnapshotPatience{2};

}  // namespace

BackupSource::~BackupSource() {
  while (!snapshots_.empty()) {
    Release(snapshots_.begin()->first);
  }
}

void BackupSource::TakeSnapshot(const Done& done) {
  if (waiters_.size() == kMaxSnapshots) {
    done(Fail(Code::kUnavailable, "the leader is waiting for a majority"));
  } else if (range_.replica.Serving()) {
    waiters_.push_back({range_.replica.RequestBeat(), done});
    range_.touch();
  } else {
    done(Fail(Code::kUnavailable, "this node does not lead the range"));
  }
}

void BackupSource::Resume() {
  while (!waiters_.empty()) {
    if (!range_.replica.Serving()) {
      OnRoleChanged();
    } else if (range_.replica.BeatIsConfirmed(waiters_.front().beat) ||
               range_.replica.HasLease(range_.loop().Now())) {
      TakeSnapshotNow(waiters_.front().done);
      waiters_.erase(waiters_.begin());
    } else {
      return;
    }
  }
}

void BackupSource::OnRoleChanged() {
  for (const Waiter& waiter : std::exchange(waiters_, {})) {
    waiter.done(Fail(Code::kUnavailable, "this node no longer leads the range"));
  }
}

void BackupSource::TakeSnapshotNow(const Done& done) {
  range_.store->Snapshot(lifetime_.Bind([this,
                                         done](Result<std::shared_ptr<const TableSet>> table_set) {
    if (!table_set) {
      done(Fail(table_set.error()));
      return;
    }
    if (snapshots_.size() == kMaxSnapshots) {
      Release(snapshots_.begin()->first);  // Most likely its tool has died. If not, it asks again.
    }
    const uint64_t number = range_.loop().Random() >> 1;
    std::string text;
    Encoder(text).Fixed(number).Append((*table_set)->offer.manifest.Encode());
    snapshots_.try_emplace(number, range_.loop()).first->second.table_set = *std::move(table_set);
    Extend(number);
    done(std::move(text));
  }));
}

void BackupSource::Extend(uint64_t number) {
  snapshots_.at(number).expiry.Start(kSnapshotPatience, [this, number] { Release(number); });
}

void BackupSource::Read(uint64_t snapshot, uint64_t table, uint64_t offset, uint64_t size,
                        const Done& done) {
  const auto found = snapshots_.find(snapshot);
  if (found == snapshots_.end()) {
    done(Fail(Code::kNotFound, "the node no longer holds that snapshot"));
    return;
  }
  const std::vector<TablePtr>& tables = found->second.table_set->tables;
  if (table == 0 || table > tables.size() || size > kMaxSnapshotReadBytes ||
      offset > tables[table - 1]->file_bytes() || size > tables[table - 1]->file_bytes() - offset) {
    done(Fail(Code::kInvalid, "the snapshot has no such bytes, or they are more than 4MiB"));
    return;
  }
  Extend(snapshot);
  InBackground(
      range_.loop(), Lane::kBulk, lifetime_,
      [source = tables[table - 1], offset, size] {
        ByteBuffer bytes;
        return source->Read(offset, size, bytes).map([&] { return std::string(bytes.view()); });
      },
      done);
}

void BackupSource::Release(uint64_t snapshot) {
  if (const auto found = snapshots_.find(snapshot); found != snapshots_.end()) {
    Discard(range_.loop(), std::move(found->second.table_set));
    snapshots_.erase(found);
  }
}

}  // namespace spinnaker
