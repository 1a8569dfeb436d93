#pragma once

#include <algorithm>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <utility>
#include <vector>

#include "engine/log/log.h"
#include "engine/log/scanner.h"
#include "tests/engine/log/read_faults.h"
#include "tests/sim/world/sim_disk.h"

namespace spinnaker {

inline constexpr RangeId kRangeA{1};
inline constexpr RangeId kRangeB{2};
inline constexpr HardState kSoundHardState{Epoch{3}, true};

[[nodiscard]] constexpr Lsn At(uint64_t epoch, Sequence sequence) {
  return {Epoch{epoch}, sequence};
}

// A record of exactly `bytes`, whose body depends on its LSN.
[[nodiscard]] std::string RecordOf(Lsn lsn, size_t bytes = 100);
[[nodiscard]] std::vector<std::string> RecordsOf(uint64_t epoch, Sequence first, Sequence last,
                                                 size_t bytes = 100);

struct RigShape {
  uint64_t seed = 1;
  uint64_t size_bytes = 512 * kKiB;
  uint64_t segment_bytes = 32 * kKiB;
  uint32_t block_bytes = 512;
};

// A formatted log on a simulated disk, and the process that has it open.
class LogRig : public Log::Observer {
 public:
  explicit LogRig(const RigShape& shape = {});

  // Ends the process, if there is one, and starts another.
  Status Open();
  void Kill();
  void CutPower();

  LogTicket Append(RangeId range, Lsn lsn, size_t bytes = 100);
  void AwaitForce(LogTicket ticket);
  // Gives each record a batch of its own.
  void AppendSingly(RangeId range, uint64_t epoch, Sequence first, Sequence last,
                    size_t bytes = 100);
  // Writes and releases about `bytes` of range B.
  void Churn(uint64_t bytes);
  void Flush(RangeId range, Lsn lsn);
  void Idle() { world.RunFor(std::chrono::seconds(1)); }
  Result<std::string> Read(RangeId range, Sequence first, Sequence last, size_t max_bytes = kGiB);

  // These look at the disk without the process, which must have ended.
  void WithDevice(const std::function<void(BlockDevice&)>& use);
  wal::Scan Scan();
  wal::Geometry Geometry();
  uint64_t OffsetOf(RangeId range, Sequence sequence);  // Of the batch with its last copy.
  void Zero(uint64_t offset, size_t length);
  [[nodiscard]] std::string Image() { return {disk.media().begin(), disk.media().end()}; }

  void OnForced(LogTicket through) override;
  void OnPinned(RangeId range, Sequence through) override { pins.emplace_back(range, through); }
  void OnRoom() override { ++rooms; }
  void OnFailed(const Error& error) override { failure = error; }
  void OnDamaged(const Error& error) override { damage_reports.push_back(error); }

  sim::Scheduler world;
  sim::SimDisk disk;
  ReadFaults read_faults;
  LogOptions options{.scrub_interval = {}};
  std::map<RangeId, Lsn> flushed{{kRangeA, {}}, {kRangeB, {}}};

  std::unique_ptr<sim::SimLoop> loop;
  std::unique_ptr<BlockDevice> device;
  std::unique_ptr<Log> log;
  std::map<RangeId, RecoveredRange> recovered;
  std::optional<Error> survived;

  LogTicket forced = 0;
  std::vector<std::pair<RangeId, Sequence>> pins;
  int rooms = 0;
  std::optional<Error> failure;
  std::vector<Error> damage_reports;
};

}  // namespace spinnaker
