#pragma once

#include <cstdint>
#include <functional>
#include <memory>
#include <optional>
#include <span>
#include <string>
#include <string_view>

#include "engine/base/bounds.h"
#include "engine/base/cell.h"
#include "engine/base/ids.h"
#include "engine/base/record.h"
#include "engine/base/result.h"
#include "engine/io/file_system.h"
#include "engine/io/loop.h"

namespace spinnaker {

struct TableSet;

struct StoreOptions {
  size_t memtable_bytes = 32 * kMiB;
  size_t memory_bytes = 512 * kMiB;  // For the memtables, indexes and caches of all ranges.
  size_t table_bytes = 64 * kMiB;
  size_t block_bytes = 4 * kKiB;
  uint64_t reserve_bytes = 256 * kMiB;  // Low on space below this, or a quarter of the disk.
  uint64_t ship_bytes_per_second = 128 * kMiB;
  size_t ship_chunk_bytes = 256 * kKiB;
  uint64_t scrub_bytes_per_second = 2 * kMiB;  // 0: no scrub.

  // What Open() does about a damaged manifest or table. False: it fails with kCorrupt and changes
  // nothing. True: the store opens damaged(), and a repair sets the bad files aside.
  bool survive_damage = false;
};

// One end of the shipping of SSTables (§6.1). The two ends talk in messages that the owner carries
// in order, and destroys the end if one may have been lost. Destroying is allowed in any callback,
// and comes before the store's end. The sender speaks first.
class Shipment {
 public:
  using Send = std::function<void(std::string_view message)>;

  virtual ~Shipment() = default;
  virtual void OnMessage(std::string_view message) = 0;
};

// One range's committed contents: memtables, SSTables and their manifest, with flushes and
// compactions in the background. Owned by one shard; not thread-safe. No method runs a callback
// before it returns, except a scan's visitor and Observer::SaveState().
class Store {
 public:
  class Observer {
   public:
    virtual ~Observer() = default;

    // The owner's replicated state as of applied(). It is flushed and shipped with the cells.
    // Apply() never asks for it; every call that flushes may.
    virtual std::string SaveState() = 0;

    virtual void OnFlushed(Lsn flushed) = 0;
    virtual void OnRoom() = 0;                       // HasRoom() has turned true.
    virtual void OnDamaged(const Error& error) = 0;  // damaged() has turned true.
  };

  virtual ~Store() = default;

  // Called for every committed record in order, whether it has mutations or not. It never refuses.
  virtual void Apply(Lsn lsn, std::span<const Mutation> mutations) = 0;

  // Reads see nothing outside it. Split() and Install() change it.
  [[nodiscard]] virtual const KeySpan& span() const = 0;

  [[nodiscard]] virtual Lsn applied() const = 0;
  [[nodiscard]] virtual Lsn flushed() const = 0;
  [[nodiscard]] virtual const std::string& flushed_state() const = 0;

  // False while flushes or compactions are behind, or memory is short: admit no more writes.
  [[nodiscard]] virtual bool HasRoom() const = 0;
  [[nodiscard]] virtual bool low_on_space() const = 0;

  // A damaged store fails every read that might meet the damage, until a full shipment replaces it.
  [[nodiscard]] virtual bool damaged() const = 0;

  // Reads fail with kCold rather than wait for the disk: call WhenWarm() and try again. The views
  // that they give end with the next call on the store, or with the loop's turn.
  virtual Result<std::optional<CellView>> Get(std::string_view row, std::string_view column) = 0;

  // Visits the live cells with keys in [from, to) in order, until `visit` returns false. An empty
  // `to` has no end. Returns the key to go on from: that of the cell that `visit` declined, or an
  // earlier one if it stopped by itself, after bounded work or at a cold block; nothing at the end.
  // It fails with kCold only if it could make no progress.
  virtual Result<std::optional<std::string>> Scan(
      std::string_view from, std::string_view to,
      const std::function<bool(const CellView&)>& visit) = 0;

  // Runs `task` once what reads have found cold since the last call has been fetched. Retry within
  // `task`: it keeps the blocks that earlier tries used, so each try gets further than the last.
  virtual void WhenWarm(Task task) = 0;

  // A flush that fails tells `done` so, and is tried again by itself.
  using Done = std::function<void(Status)>;
  virtual void Flush(Done done) = 0;    // Until flushed() reaches today's applied().
  virtual void Compact(Done done) = 0;  // Flushes, merges everything and drops all tombstones.

  // A hash of the live cells and their versions as of today's applied(), however they are laid out.
  struct Digest {
    uint64_t hash = 0;
    uint64_t cells = 0;
  };
  virtual void ComputeDigest(std::function<void(Result<Digest>)> done) = 0;

  // Flushes, and ships what a replica that has applied `since` lacks: the tables with later LSNs,
  // or the full set if `full` is set or tombstones past `since` have been dropped (rule 11).
  // `failed` reports that this end has given up.
  virtual std::unique_ptr<Shipment> Ship(Sequence since, bool full, Shipment::Send send,
                                         std::function<void(Error)> failed) = 0;

  // Flushes, and gives all its tables with a manifest. Let go of them off the loop.
  virtual void Snapshot(std::function<void(Result<std::shared_ptr<const TableSet>>)> done) = 0;

  // Receives a shipment beside the store's contents, reusing what an earlier attempt left. `ready`
  // gives the LSN that it would bring the store to.
  virtual std::unique_ptr<Shipment> Receive(Shipment::Send send,
                                            std::function<void(Result<Lsn>)> ready) = 0;

  // Atomically installs the shipment that was last ready, whose LSN is at least applied(). Nothing
  // may be applied or received until `done`. Reads see the old contents until then. The store
  // takes the sender's span, which only a full shipment can widen. It fails during a split.
  virtual void Install(Done done) = 0;

  // Flushes, then durably declares the contents to be those of the later `lsn`, so that every
  // shipment to an earlier replica is a full one. Nothing may be applied until `done`. A `state`
  // that is not empty replaces flushed_state() in the same step.
  virtual void Rebase(Lsn lsn, Done done, std::string state = {}) = 0;

  // Hands the rows from `key` on to a new store in `child_directory`, which shares the tables
  // through hard links, and is flushed to applied() with `child_state`. Call it right after an
  // Apply(). span() narrows at once. flushed() reaches that record only once the child's directory
  // is durable; one that exists is left alone. Failed writes are tried again until they succeed.
  virtual void Split(std::string key, std::string child_directory, std::string child_state,
                     Done done) = 0;

  // Gives a row key near the middle of the tables' bytes, with rows on both sides, if there is one.
  virtual void SuggestSplit(std::function<void(std::optional<std::string>)> done) = 0;

  struct Usage {
    uint64_t memtable_bytes = 0;
    uint64_t tables = 0;
    uint64_t table_bytes = 0;
    uint64_t span_bytes = 0;       // About how many of those are inside the span.
    uint64_t flushed_bytes = 0;    // Written by flushes since it was opened.
    uint64_t compacted_bytes = 0;  // Written by compactions since it was opened.
    uint64_t flushes = 0;          // That have written tables since it was opened.
    uint64_t compactions = 0;      // Finished since it was opened.
    uint64_t runs = 0;             // The most tables that a read may have to ask.
    bool compacting = false;
    uint64_t debt_bytes = 0;  // Left to read by the compactions that are under way or due.
  };
  [[nodiscard]] virtual Usage usage() const = 0;
};

// What a shard's stores share: the memory budget, the disk's space and the background rates. It
// outlives them. The loop outlives it, and the file system outlives the loop.
class Storage {
 public:
  static std::unique_ptr<Storage> Create(Loop& loop, FileSystem& files,
                                         const StoreOptions& options);

  virtual ~Storage() = default;

  // Blocks. If `directory` has no store, one appears there atomically, with `span` and with
  // `initial_state` as its flushed_state(). It calls no observer before the loop runs again.
  virtual Result<std::unique_ptr<Store>> Open(const std::string& directory, const KeySpan& span,
                                              Store::Observer& observer,
                                              std::string initial_state = {}) = 0;

  // The same, without blocking. `observer` must last until `done`, or as long as the Storage.
  virtual void OpenLater(const std::string& directory, const KeySpan& span,
                         Store::Observer& observer,
                         std::function<void(Result<std::unique_ptr<Store>>)> done,
                         std::string initial_state = {}) = 0;

  // Closes the store at once, and removes its directory atomically once its background work is
  // over.
  virtual void Destroy(std::unique_ptr<Store> store, Store::Done done) = 0;
};

}  // namespace spinnaker
