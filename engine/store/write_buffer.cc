#include "engine/store/write_buffer.h"

#include <algorithm>
#include <map>
#include <utility>

#include "engine/base/check.h"
#include "engine/base/logging.h"
#include "engine/store/run_writer.h"
#include "engine/table/merge_cursor.h"

namespace spinnaker {
namespace {

Result<std::vector<TableSlice>> WriteMemtables(Directory& directory, TableSizes sizes,
                                               const std::vector<WriteBuffer::Sealed>& sealed) {
  std::vector<std::unique_ptr<Cursor>> inputs;
  Version lowest = sealed.back().lsn.sequence;
  for (const WriteBuffer::Sealed& one : sealed) {
    if (!one.memtable->empty()) {
      inputs.push_back(one.memtable->NewCursor());
      lowest = std::min(lowest, one.memtable->min_version());
    }
  }
  RunWriter writer(directory, sizes, sealed.back().lsn.sequence - lowest);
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

void WriteBuffer::Seal() {
  shard_->memory.Close(open_bytes());
  seal_due_ = false;
  if (applied_ == (sealed_.empty() ? catalog_->contents()->flushed : sealed_.back().lsn)) {
    return;
  }
  auto state = std::make_shared<std::string>(observer_->SaveState());
  if (!sealed_.empty()) {
    sealed_.back().state.reset();  // A flush that starts from now on takes this one too.
  }
  if (!sealed_.empty() && sealed_.back().memtable->empty() && active_->empty()) {
    sealed_.back().lsn = applied_;
    sealed_.back().state = std::move(state);
  } else {
    sealed_bytes_ += active_->used_bytes();
    sealed_.push_back(
        {std::exchange(active_, std::make_shared<Memtable>()), applied_, std::move(state)});
  }
  StartFlush();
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
  flushing_ = true;
  InBackground(
      shard_->loop, Lane::kFlush, lifetime_,
      [directory = catalog_->directory(), sizes = TableSizes::Of(*shard_), sealed = sealed_] {
        return WriteMemtables(*directory, sizes, sealed);
      },
      [this, last = Sealed{nullptr, sealed_.back().lsn, sealed_.back().state}](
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
  }
  catalog_->Commit({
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
  });
}

void WriteBuffer::EndFlush(const Status& status) {
  flushing_ = false;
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
    Tell(std::move(waiter.done), status);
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
  while (!waiters_.empty() && waiters_.front().lsn <= flushed) {
    Tell(std::move(waiters_.front().done), {});
    waiters_.erase(waiters_.begin());
  }
}

void WriteBuffer::Tell(Store::Done done, const Status& status) {
  shard_->loop.Defer(lifetime_.Bind([done = std::move(done), status] { done(status); }));
}

}  // namespace spinnaker
