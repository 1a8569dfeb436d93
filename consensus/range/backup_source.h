#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <string>
#include <vector>

#include "consensus/range/range_context.h"
#include "engine/base/lifetime.h"
#include "engine/store/table_set.h"

namespace spinnaker {

// Gives snapshots of one range's SSTables, each as of one LSN, to the tools that back it up. A
// snapshot keeps its tables readable through compactions, until the tool releases it or goes quiet.
class BackupSource {
 public:
  using Done = std::function<void(Result<std::string>)>;

  explicit BackupSource(RangeContext& range) : range_(range) {}
  BackupSource(const BackupSource&) = delete;
  BackupSource& operator=(const BackupSource&) = delete;
  ~BackupSource();

  // Flushes, and gives the snapshot's number as a u64 and then its manifest. It is a strong read:
  // it holds every write that was acknowledged before the call (rule 6).
  void TakeSnapshot(const Done& done);
  void Resume();
  void OnRoleChanged();

  // Gives bytes of the manifest's table number `table`.
  void Read(uint64_t snapshot, uint64_t table, uint64_t offset, uint64_t size, const Done& done);
  void Release(uint64_t snapshot);

 private:
  struct Snapshot {
    explicit Snapshot(Loop& loop) : expiry(loop) {}
    std::shared_ptr<const TableSet> table_set;
    Timer expiry;
  };

  struct Waiter {
    uint64_t beat = 0;  // That it waits for.
    Done done;
  };

  void TakeSnapshotNow(const Done& done);
  void Extend(uint64_t number);

  RangeContext& range_;
  std::vector<Waiter> waiters_;
  std::map<uint64_t, Snapshot> snapshots_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
