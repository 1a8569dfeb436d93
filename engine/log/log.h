#pragma once

#include <cstdint>
#include <functional>
#include <map>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "engine/base/bounds.h"
#include "engine/base/clock.h"
#include "engine/base/histogram.h"
#include "engine/base/ids.h"
#include "engine/base/record.h"
#include "engine/base/result.h"
#include "engine/io/block_device.h"
#include "engine/io/loop.h"

namespace spinnaker {

// Whose log this is. A freshly formatted log has no owner until a node claims it.
struct LogOwner {
  Uuid directory;  // The data directory that it belongs with.
  std::string node_name;

  friend bool operator==(const LogOwner&, const LogOwner&) = default;
};

struct LogIdentity {
  Uuid id;  // New with each format.
  std::optional<LogOwner> owner;
};

struct LogFormatOptions {
  uint64_t size_bytes = 0;     // 0: the whole device.
  uint64_t segment_bytes = 0;  // 0: what suits the size.
};

// These three block. ReadLogIdentity() gives kNotFound for a device that holds no log, and
// ClaimLog() gives kExists for a log that has another owner.
Status FormatLog(BlockDevice& device, Uuid id, const LogFormatOptions& options);
Result<LogIdentity> ReadLogIdentity(BlockDevice& device);
Status ClaimLog(BlockDevice& device, const LogOwner& owner);

enum class ForceMethod : uint8_t { kDsyncWrite, kWriteAndFlush };

struct LogOptions {
  size_t batch_bytes = 1 * kMiB;
  size_t writes_in_flight = 4;
  ForceMethod force = ForceMethod::kDsyncWrite;

  // Which of the streams that ArrangeStreams() laid out. Streams share nothing, so each may be
  // opened on its own thread, with its own handle of the device.
  size_t stream = 0;

  // Together these bound what a restart reads, however large the device is. Streams share them.
  uint64_t max_pinned_bytes = 4 * kGiB;  // The capacity, on a device that is larger.
  uint64_t retained_bytes = 1 * kGiB;    // Released segments that are kept for catch-up.

  // The scrub reads about 1 MiB of the pinned segments this often. 0: never.
  Duration scrub_interval = std::chrono::seconds(1);

  // What Open() does about corruption, as against a torn tail. False: it fails with kCorrupt and
  // changes nothing. True: it keeps what lies before the damage, and durably marks every range
  // as not sound. Damage that cost only released records is passed over either way.
  bool survive_damage = false;
};

// Refuses settings that are out of range. Log::Open() calls it too.
Status CheckLogOptions(const LogOptions& options);

// What a replica must remember beside its records. The log carries it forward until ForgetRange().
struct HardState {
  Epoch promised{};    // It refuses every lower epoch.
  bool sound = false;  // It has forgotten nothing that it ever acked or promised.
  // It acks before it forces, so a crash may make it forget. Cleared by a clean stop.
  bool acks_from_memory = false;

  friend bool operator==(const HardState&, const HardState&) = default;
};

struct RecoveredRange {
  HardState hard_state;    // The default, if the log never heard of the range.
  Sequence committed = 0;  // A lower bound. It may lie below the flushed LSN or past the records.
  std::vector<std::string> records;  // Consecutive, from just after the flushed LSN.

  // The tables are older than the log, which has let go of records past the flushed LSN. No
  // records are given. Save hard state that is not sound, and then Reset() the range.
  bool gap = false;

  // The log holds hard state for the range. After surviving damage it does for every range.
  bool known = false;
};

// Of the batches that a log has forced since it was opened.
struct BatchStats {
  Histogram force_time;  // From submitted to durable.
  Histogram records;
  Histogram bytes;
};

// Counts what has been given to a log. A later ticket is never forced before an earlier one.
using LogTicket = uint64_t;

// The write-ahead log that a shard's ranges share, each with its own LSNs (§4.1). All that is given
// to it in one turn of the loop goes out in one write, and recovery always finds a prefix of it.
// Owned by one shard; not thread-safe.
class Log {
 public:
  // Never called from inside a method of the log, and may call any of them.
  class Observer {
   public:
    virtual ~Observer() = default;

    virtual void OnForced(LogTicket through) = 0;

    // The log wants the space that holds `range`'s records up to `through`. The answer is to flush
    // and Release() them, or to Append() again those that are not committed. It is repeated until
    // the space is free.
    virtual void OnPinned(RangeId range, Sequence through) = 0;

    virtual void OnRoom() = 0;  // HasRoom() has turned true.

    // A write or a flush failed. Nothing is forced from now on, and the node must stop.
    virtual void OnFailed(const Error& error) = 0;

    // The scrub or a read found a damaged segment. The log heals itself: it asks through
    // OnPinned() for all that the segment holds, and a restart after that loses nothing.
    virtual void OnDamaged(const Error& /*error*/) {}
  };

  struct Opened {
    std::unique_ptr<Log> log;
    std::map<RangeId, RecoveredRange>
        ranges;                   // One for each key of `flushed`. All of it is durable.
    std::optional<Error> damage;  // What `survive_damage` survived.
  };

  // Recovers all ranges in one scan; blocks. `flushed` gives each range's durably flushed LSN. If
  // a range's records end before that LSN, or hold another LSN in its place, then its tables came
  // from a peer, and its records are dropped as by Reset(). A range that `flushed` leaves out
  // is forgotten.
  static Result<Opened> Open(Loop& loop, BlockDevice& device, const LogOptions& options,
                             const std::map<RangeId, Lsn>& flushed, Observer& observer);

  virtual ~Log() = default;

  // Starts a range afresh, whatever an earlier replica of that id left. Its first record follows
  // `flushed`. A recovery knows the range if the ticket was forced.
  virtual LogTicket AddRange(RangeId range, Lsn flushed, const HardState& hard_state) = 0;

  // Drops the range's records and hard state. OnPinned() never names it again.
  virtual void ForgetRange(RangeId range) = 0;

  // `record` either follows the range's last one, or is one that the log holds already and moves
  // to the head, if OnPinned() asked for its place. It never refuses: what does not fit waits in
  // memory, so ask HasRoom() first.
  virtual LogTicket Append(RangeId range, RecordView record) = 0;

  // Logical truncation (§6.1.1): puts the records from `first` to `last`, the range's last, on the
  // skipped-LSN list.
  virtual LogTicket Skip(RangeId range, Lsn first, Lsn last) = 0;

  // Drops all of the range's records. The next one follows `flushed`, which is durable elsewhere.
  virtual LogTicket Reset(RangeId range, Lsn flushed) = 0;

  virtual LogTicket SaveHardState(RangeId range, const HardState& hard_state) = 0;

  // Saves the last committed LSN without a force of its own: it rides on the next write, and an
  // idle log writes it within a second.
  virtual void NoteCommitted(RangeId range, Sequence committed) = 0;

  // Writes all that was noted and then a mark that covers it, as before a clean stop.
  virtual LogTicket Force() = 0;

  // The records up to `flushed` are durable elsewhere. They stay readable until their space is
  // needed. `flushed` must not lie past the last record that was forced.
  virtual void Release(RangeId range, Sequence flushed) = 0;

  // Gives a run of about `max_bytes` and at least one record, from `first`, which must be forced,
  // and not past `last`. kNotFound if `first` has been recycled, kCorrupt if it is damaged.
  virtual void Read(RangeId range, Sequence first, Sequence last, size_t max_bytes,
                    std::function<void(Result<std::string>)> done) = 0;

  // False while the device or the queue ahead of it is nearly full. A reserve is left for hard
  // state, opening records, moved records and one record of the largest size.
  [[nodiscard]] virtual bool HasRoom() const = 0;

  struct Usage {
    uint64_t capacity_bytes = 0;
    uint64_t pinned_bytes = 0;
    size_t max_record_bytes = 0;
    // Room always comes back while the uncommitted records of all ranges stay within this, or are
    // one record alone.
    uint64_t max_uncommitted_bytes = 0;
    uint64_t forces = 0;
    uint64_t written_bytes = 0;
    uint64_t full_bytes = 0;  // With more pinned, writes wait.
    size_t max_ranges = 0;    // That the head of a segment is sure to restate.
  };
  [[nodiscard]] virtual Usage usage() const = 0;
  [[nodiscard]] virtual const BatchStats& stats() const = 0;
  // When the oldest batch that the device has yet to force was submitted.
  [[nodiscard]] virtual std::optional<Instant> forcing_since() const = 0;
};

}  // namespace spinnaker
