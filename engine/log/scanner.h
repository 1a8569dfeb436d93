#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <optional>
#include <string>
#include <vector>

#include "engine/log/entry.h"
#include "engine/log/layout.h"
#include "engine/log/tolerant_reader.h"

namespace spinnaker::wal {

// Is shown what a scan finds, in log order.
class ScanVisitor {
 public:
  virtual ~ScanVisitor() = default;

  // Comes before the segment's entries.
  virtual void OnSegment(Generation generation, Slot slot) = 0;

  // Records come whole. One whose start is gone comes with no `bytes`.
  virtual void OnEntry(const Entry& entry, Place start, Position last_batch) = 0;

  // The entries that follow lie past damage that starts at `from`.
  virtual void OnGap(Position from) = 0;
};

struct ScanOptions {
  Position stop_at = UINT64_MAX;

  // Goes on at the next intact batch after damage. Recovery must wait for the next segment, whose
  // head says what the lost entries added up to.
  bool salvage = false;
};

// A place that no longer holds its batch though a mark shows that it was forced, or one where the
// next batch belongs and that cannot be read.
struct Damage {
  Position position = 0;
  std::optional<uint64_t> offset;  // On the device, unless no trace of its segment is left.
  std::string what;
};

struct Scan {
  Copies<Anchor> anchors;
  Anchor anchor;  // Made up, if both copies are damaged.
  Session newest_session = 0;

  Position end = 0;  // Where the next batch belongs.
  uint64_t batches = 0;
  std::vector<Damage> damage;
  bool ends_in_damage = false;
  Holes unreadable;                     // Whether or not anything was there.
  std::optional<uint64_t> torn_offset;  // Where writes that a crash cut short begin.

  std::map<Generation, Slot> segments;  // From the tail to `end`.
  std::vector<Slot> stale_slots;        // They look like segments, but lie past `end`.
};

// Reads the segments from the tail on, once; blocks, and writes nothing. It tells a torn tail from
// damage (rule 13), and may run beside a node that is writing.
Result<Scan> ScanLog(BlockDevice& device, const Superblock& superblock, const ScanOptions& options,
                     ScanVisitor& visitor);

[[nodiscard]] std::string Describe(const Damage& damage);
[[nodiscard]] Damage DamageOf(const Holes::value_type& hole);

}  // namespace spinnaker::wal
