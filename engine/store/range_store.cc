#include "engine/store/range_store.h"

#include <fmt/core.h>

#include <utility>

#include "engine/base/check.h"
#include "engine/store/background.h"
#include "engine/store/ship_receiver.h"
#include "engine/store/ship_sender.h"
#include "engine/store/split.h"
#include "engine/store/table_set.h"

namespace spinnaker {

RangeStore::RangeStore(ShardResources& shard, std::vector<RangeStore*>& open_stores,
                       std::shared_ptr<Directory> directory, Directory::Loaded loaded,
                       Observer& observer)
    : shard_(&shard),
      open_stores_(&open_stores),
      observer_(&observer),

      catalog_(
          shard.loop, shard.cache, std::move(directory), std::move(loaded),
          [this] { OnContentsChanged(); },
          [&observer](const Error& error) { observer.OnDamaged(error); }),
      buffer_(shard, catalog_, observer, [this] { throttle_.Recheck(); }),
      throttle_(shard, catalog_, buffer_, [&observer] { observer.OnRoom(); }),
      reader_(shard, catalog_, buffer_),
      compactor_(shard, catalog_),
      inbox_(shard.loop, catalog_, buffer_),
      announced_flushed_(catalog_.contents()->flushed) {
  open_stores.push_back(this);
  shard.scrubber.Add(catalog_);
  shard.loop.Defer(lifetime_.Bind([this] { compactor_.Poke(); }));
}

RangeStore::~RangeStore() {
  shard_->scrubber.Remove(catalog_);
  std::erase(*open_stores_, this);
}

void RangeStore::OnContentsChanged() {
  shard_->loop.Defer(lifetime_.Bind([this] {
    if (std::exchange(announced_flushed_, flushed()) != flushed()) {
      observer_->OnFlushed(flushed());
    }
  }));
  buffer_.OnContentsChanged();
  throttle_.Recheck();
  compactor_.Poke();
}

void RangeStore::ReclaimSpace() {
  if (buffer_.sealed().empty() && !buffer_.active().empty() && !damaged()) {
    buffer_.Seal();
  }
  compactor_.Poke();
}

void RangeStore::Compact(Done done) {
  buffer_.Flush([this, done = std::move(done)](const Status& flushed) {
    if (flushed) {
      compactor_.MergeAll(done);
    } else {
      done(flushed);
    }
  });
}

void RangeStore::ComputeDigest(std::function<void(Result<Digest>)> done) {
  if (damaged()) {
    shard_->loop.Defer(lifetime_.Bind(
        [done = std::move(done), error = *catalog_.damage()] { done(Fail(error)); }));
    return;
  }
  if (!buffer_.active().empty()) {
    buffer_.Seal();
  }
  std::vector<std::shared_ptr<const Memtable>> memtables;
  for (const WriteBuffer::Sealed& sealed : buffer_.sealed()) {
    memtables.push_back(sealed.memtable);
  }
  StepDigest(std::make_shared<Digester>(catalog_.contents(), std::move(memtables), span()),
             std::move(done));
}

void RangeStore::StepDigest(std::shared_ptr<Digester> digester,
                            std::function<void(Result<Digest>)> done) {
  struct Progress {
    Result<Digest> digest;
    std::shared_ptr<Digester> unfinished;
  };
  InBackground(
      shard_->loop, Lane::kBulk, lifetime_,
      [digester = std::move(digester)]() mutable -> Progress {
        const Result<bool> complete = digester->Step();
        if (!complete) {
          return {Fail(complete.error())};
        }
        return *complete ? Progress{digester->digest()} : Progress{{}, std::move(digester)};
      },
      [this, done = std::move(done)](Progress progress) {
        if (progress.unfinished) {
          return StepDigest(std::move(progress.unfinished), done);
        }
        if (!progress.digest) {
          catalog_.Suspect(progress.digest.error());
        }
        done(progress.digest);
      });
}

std::unique_ptr<Shipment> RangeStore::Ship(Sequence since, bool full, Shipment::Send send,
                                           std::function<void(Error)> failed) {
  auto sender = std::make_unique<ShipSender>(*shard_, catalog_, std::move(send), std::move(failed));
  sender->Start(buffer_, since, full);
  return sender;
}

void RangeStore::Snapshot(std::function<void(Result<std::shared_ptr<const TableSet>>)> done) {
  buffer_.Flush(lifetime_.Bind([this, done = std::move(done)](const Status& flushed) {
    if (!flushed || catalog_.damage()) {
      done(Fail(flushed ? *catalog_.damage() : flushed.error()));
      return;
    }
    InBackground(
        shard_->loop, Lane::kBulk, lifetime_,
        [contents = catalog_.contents()] {
          return std::make_shared<const TableSet>(ChooseTableSet(*contents, 0, true));
        },
        done);
  }));
}

std::unique_ptr<Shipment> RangeStore::Receive(Shipment::Send send,
                                              std::function<void(Result<Lsn>)> ready) {
  return std::make_unique<ShipReceiver>(shard_->loop, inbox_, std::move(send), std::move(ready));
}

void RangeStore::Rebase(Lsn lsn, Done done, std::string state) {
  auto edit = [lsn, state = std::move(state),
               where = catalog_.directory()->path()](Contents& contents) -> Status {
    if (lsn < contents.flushed || lsn.sequence < contents.flushed.sequence) {
      return Fail(Code::kInvalid, fmt::format("{} is at LSN {}, and cannot go back to {}", where,
                                              ToString(contents.flushed), ToString(lsn)));
    }
    contents.flushed = lsn;
    contents.dropped = lsn.sequence;
    if (!state.empty()) {
      contents.state = std::make_shared<std::string>(state);
    }
    return {};
  };
  buffer_.Flush([this, edit = std::move(edit), done = std::move(done)](const Status& flushed) {
    if (flushed) {
      catalog_.Commit({.edit = edit, .done = done});
    } else {
      done(flushed);
    }
  });
}

void RangeStore::Split(std::string key, std::string child_directory, std::string child_state,
                       Done done) {
  SPIN_CHECK(key > span().from && span().Contains(key));
  buffer_.StartSplit({{span().from, key},
                      {std::move(key), span().to},
                      std::move(child_directory),
                      std::move(child_state)},
                     std::move(done));
}

void RangeStore::SuggestSplit(std::function<void(std::optional<std::string>)> done) {
  InBackground(
      shard_->loop, Lane::kBulk, lifetime_,
      [contents = catalog_.contents(), span = span()] { return MiddleRow(*contents, span); },
      [this, done = std::move(done)](Result<std::optional<std::string>> row) {
        if (!row) {
          catalog_.Suspect(row.error());
        }
        // The span may have changed meanwhile.
        const bool inside = row && *row && **row > span().from && span().Contains(**row);
        done(inside ? *std::move(row) : std::nullopt);
      });
}

Store::Usage RangeStore::usage() const {
  Usage usage{.memtable_bytes = buffer_.used_bytes(),
              .flushed_bytes = buffer_.flushed_bytes(),
              .compacted_bytes = compactor_.written_bytes(),
              .flushes = buffer_.flushes(),
              .compactions = compactor_.finished_merges(),
              .runs = catalog_.contents()->runs.size(),
              .compacting = compactor_.busy(),
              .debt_bytes = compactor_.DebtBytes()};
  for (const RunPtr& run : catalog_.contents()->runs) {
    usage.tables += run->slices().size();
    usage.table_bytes += run->file_bytes();
    usage.span_bytes += run->file_bytes() - run->outside_bytes();
  }
  return usage;
}

}  // namespace spinnaker
