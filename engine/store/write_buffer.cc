#include "engine/store/write_buffer.h"

#include <algorithm>
#include <map>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/logging.h"
#include "engine/store/run_writer.h"
#include "engine/store/split.h"
#include "engine/table/merge_cursor.h"

namespace spinnaker {
namespace {

// The log has room for over a third as much again as it holds when flushes start.
constexpr uint64_t kFlushLead = 3;

Result<std::vector<TableSlice>> WriteMemtables(Directory& directory, TableSizes sizes, Pace& pace,
                                               const std::vector<WriteBuffer::Sealed>& sealed) {
  std::vector<std::unique_ptr<Cursor>> inputs;
  Version lowest = sealed.back().lsn.sequence;
  for (const WriteBuffer::Sealed& one : sealed) {
    if (!one.memtable->empty()) {
      inputs.push_back(one.memtable->NewCursor());
      lowest = std::min(lowest, one.memtable->min_version());
    }
  }
  RunWriter writer(directory, sizes, pace, sealed.back().lsn.sequence - lowest);
  MergeCursor cursor(std::move(inputs));
  SPIN_TRY(cursor.Seek({}));
  while (cursor.valid()) {
    if (!cursor.hidden()) {
      SPIN_TRY(writer.Add(cursor.entry()));
    }
    SPIN_TRY(cursor.Next());
  }
  return writer.Take();
}

}  // namespace

WriteBuffer::WriteBuffer(ShardResources& shard, Catalog& catalog, Store::Observer& observer,
                         Task memory_freed)
    : shard_(&shard),
      catalog_(&catalog),
      observer_(&observer),
      memory_freed_(std::move(memory_freed)),
      span_(catalog.contents()->span),
      applied_(catalog.contents()->flushed),
      retry_(shard.loop) {
  shard.memory.Join(*this);
}

WriteBuffer::~WriteBuffer() {
  shard_->memory.Leave(*this);
  shard_->memory.Close(open_bytes());
  sealed_.push_back({std::move(active_)});
  for (const Sealed& sealed : sealed_) {
    shard_->memory.Free(sealed.memtable->held_bytes());
  }
  Discard(shard_->loop, std::move(sealed_));
}

size_t WriteBuffer::Apply(Lsn lsn, std::span<const Mutation> mutations) {
  SPIN_CHECK(lsn > applied_ && lsn.sequence > applied_.sequence);
  applied_ = lsn;
  const size_t used_before = active_->used_bytes();
  const size_t held_before = active_->held_bytes();

  // A row's tombstone spares the cells of its own version, so those that it follows are left out.
  std::map<std::string_view, size_t> last_deletion;
  for (size_t i = 1; i < mutations.size(); ++i) {
    if (mutations[i].kind == MutationKind::kDeleteRow) {
      last_deletion[mutations[i].row] = i;
    }
  }
  for (size_t i = 0; i < mutations.size(); ++i) {
    const auto deletion = last_deletion.find(mutations[i].row);
    if (deletion == last_deletion.end() || deletion->second <= i) {
      Put(lsn, mutations[i]);
    }
  }

  if (active_->held_bytes() > held_before) {
    shard_->memory.Take(active_->held_bytes() - held_before, !seal_due_);
  }
  if (active_->used_bytes() >= shard_->options.memtable_bytes) {
    FlushSoon();
  }
  shard_->intake.Add(active_->used_bytes() - used_before);
  return active_->used_bytes() - used_before;
}

void WriteBuffer::Put(Lsn lsn, const Mutation& mutation) {
  const bool whole_row = mutation.kind == MutationKind::kDeleteRow;
  key_.Assign(mutation.row);
  *key_.Extend(1) = whole_row ? kRowTombstoneTag : kColumnTag;
  if (!whole_row) {
    key_.Append(mutation.column);
  }
  const bool put = mutation.kind == MutationKind::kPut;
  active_->Put({key_.view(), put ? mutation.value : std::string_view(), lsn, !put});
}

size_t WriteBuffer::open_bytes() const { return seal_due_ ? 0 : active_->held_bytes(); }

// The owner is in the middle of a record now, and may not have its state ready to be saved.
void WriteBuffer::FlushSoon() {
  if (!seal_due_) {
    shard_->memory.Close(open_bytes());
    seal_due_ = true;
    shard_->loop.Defer(lifetime_.Bind([this] {
      if (seal_due_) {
        Seal();
      }
    }));
  }
}

Lsn WriteBuffer::sealed_lsn() const {
  return sealed_.empty() ? catalog_->contents()->flushed : sealed_.back().lsn;
}

void WriteBuffer::SealWith(std::shared_ptr<const Split> split) {
  shard_->memory.Close(open_bytes());
  seal_due_ = false;
  if (applied_ == sealed_lsn()) {
    return;
  }
  if (!sealed_.empty() && !sealed_.back().split) {
    // A flush that starts from now on goes past it.
    sealed_.back().state.reset();
    if (sealed_.back().memtable->empty()) {
      sealed_.pop_back();
    }
  }
  auto state = std::make_shared<std::string>(observer_->SaveState());
  active_->Settle();
  sealed_bytes_ += active_->used_bytes();
  sealed_.push_back({std::exchange(active_, std::make_shared<Memtable>()), applied_,
                     std::move(state), std::move(split)});
  StartFlush();
}

void WriteBuffer::StartSplit(Split split, Store::Done done) {
  // A flush that reached the record without the split would keep it from being replayed.
  SPIN_CHECK(applied_ > sealed_lsn());
  span_ = split.kept;
  const auto shared = std::make_shared<const Split>(std::move(split));
  if (catalog_->manifest_lost()) {
    return SplitLostStore(shared, std::move(done));
  }
  SealWith(shared);
  if (flushing_) {
    flushing_->Hurry();
  }
  waiters_.push_back({applied_, std::move(done), true});
}

// Nothing is known of the child's rows either, so it is born damaged, to be repaired by its peers.
void WriteBuffer::SplitLostStore(const std::shared_ptr<const Split>& split, Store::Done done) {
  InBackground(
      shard_->loop, Lane::kQuick, lifetime_,
      [directory = catalog_->directory(), split] {
        return directory->CreateChild(split->child_directory, nullptr);
      },
      [this, split, done = std::move(done)](const Status& created) {
        if (created) {
          return done(created);
        }
        shard_->loop.After(std::chrono::seconds(1),
                           lifetime_.Bind([this, split, done] { SplitLostStore(split, done); }));
      });
}

bool WriteBuffer::splitting() const {
  return std::ranges::any_of(sealed_, [](const Sealed& sealed) { return sealed.split != nullptr; });
}

void WriteBuffer::Flush(Store::Done done) {
  if (catalog_->manifest_lost()) {
    return Tell(std::move(done), Fail(*catalog_->damage()));
  }
  Seal();
  if (sealed_.empty()) {
    return Tell(std::move(done), {});
  }
  waiters_.push_back({applied_, std::move(done)});
}

void WriteBuffer::StartFlush() {
  if (flushing_ || retry_.waiting() || sealed_.empty() || catalog_->manifest_lost()) {
    return;
  }
  flushing_ = std::make_shared<Pace>(shard_->loop, shard_->intake, kFlushLead);
  const auto last = std::find_if(sealed_.begin(), sealed_.end() - 1,
                                 [](const Sealed& sealed) { return sealed.split != nullptr; });
  if (splitting()) {
    flushing_->Hurry();
  }
  InBackground(
      shard_->loop, last->split ? Lane::kQuick : Lane::kFlush, lifetime_,
      [directory = catalog_->directory(), sizes = TableSizes::Of(*shard_), pace = flushing_,
       sealed = std::vector(sealed_.begin(), last + 1)] {
        return WriteMemtables(*directory, sizes, *pace, sealed);
      },
      [this, last = Sealed{nullptr, last->lsn, last->state, last->split}](
          Result<std::vector<TableSlice>> slices) {
        if (slices) {
          CommitFlush(last, *std::move(slices));
        } else {
          EndFlush(Fail(slices.error()));
        }
      });
}

void WriteBuffer::CommitFlush(const Sealed& last, std::vector<TableSlice> slices) {
  RunPtr run;
  if (!slices.empty()) {
    run = std::make_shared<Run>(catalog_->directory()->NewNumber(), slices);
    flushed_bytes_ += run->file_bytes();
    ++flushes_;
  }
  Catalog::Change change{
      .edit = [last, run = std::move(run)](Contents& contents) -> Status {
        if (last.lsn <= contents.flushed) {
          return Fail(Code::kConflict, "a shipment has overtaken the flush");
        }
        contents.flushed = last.lsn;
        contents.state = last.state;
        if (run) {
          contents.runs.insert(contents.runs.begin(), run);
        }
        return {};
      },
      .added = std::move(slices),
      .done = lifetime_.Bind([this](const Status& status) { EndFlush(status); }),
  };
  if (last.split) {
    change.reshape = [split = last.split](const Directory& directory,
                                          Contents& contents) -> Status {
      Contents child = contents;
      child.state = std::make_shared<std::string>(split->child_state);
      Narrow(child, split->given);
      SPIN_TRY(directory.CreateChild(split->child_directory, &child));
      Narrow(contents, split->kept);
      return {};
    };
  }
  catalog_->Commit(std::move(change));
}

void WriteBuffer::EndFlush(const Status& status) {
  flushing_.reset();
  shard_->space.OnWritten(status);
  if (status || status.error().code == Code::kConflict) {
    retry_.Succeeded();
    return StartFlush();
  }
  if (!retry_.failing()) {
    Warn("a flush failed, and will be tried again: {}", status.error().message);
  }
  retry_.Schedule([this] { StartFlush(); });
  for (Waiter& waiter : std::exchange(waiters_, {})) {
    if (waiter.patient) {
      waiters_.push_back(std::move(waiter));
    } else {
      Tell(std::move(waiter.done), status);
    }
  }
}

void WriteBuffer::OnContentsChanged() {
  const Lsn flushed = catalog_->contents()->flushed;
  applied_ = std::max(applied_, flushed);
  while (!sealed_.empty() && sealed_.front().lsn <= flushed) {
    sealed_bytes_ -= sealed_.front().memtable->used_bytes();
    shard_->memory.Free(sealed_.front().memtable->held_bytes());
    Discard(shard_->loop, std::move(sealed_.front()));
    sealed_.erase(sealed_.begin());
  }
  if (!splitting()) {
    span_ = catalog_->contents()->span;
  }
  while (!waiters_.empty() && waiters_.front().lsn <= flushed) {
    Tell(std::move(waiters_.front().done), {});
    waiters_.erase(waiters_.begin());
  }
}

void WriteBuffer::Tell(Store::Done done, const Status& status) {
  shard_->loop.Defer(lifetime_.Bind([done = std::move(done), status] { done(status); }));
}

}  // namespace spinnaker
