#include "engine/store/inbox.h"

#include <fmt/core.h>

#include <algorithm>

#include "engine/base/rare_path.h"
#include "engine/store/background.h"
#include "engine/store/split.h"

namespace spinnaker {
namespace {

// What no shipment has come back for by then is deleted.
constexpr std::chrono::minutes kStagedTableAge{10};

}  // namespace

Inbox::Inbox(Loop& loop, Catalog& catalog, WriteBuffer& buffer)
    : loop_(&loop),
      catalog_(&catalog),
      buffer_(&buffer),
      staging_(std::make_shared<Staging>(catalog.directory())),
      idle_(loop) {
  ClearWhenIdle();
}

void Inbox::ClearWhenIdle() {
  idle_.Start(kStagedTableAge, [this] {
    ready_.reset();
    Enqueue([](Staging& staging) { return staging.Clear(); },
            [this](const Status&) {
              if (jobs_.empty()) {
                idle_.Stop();
              }
            });
  });
}

void Inbox::Enqueue(std::function<Status(Staging&)> work, Store::Done done) {
  idle_.Stop();
  jobs_.push_back({std::move(work), std::move(done)});
  if (jobs_.size() == 1) {
    StartJob();
  }
}

void Inbox::StartJob() {
  InBackground(
      *loop_, Lane::kBulk, lifetime_,
      [staging = staging_, work = std::move(jobs_.front().work)] { return work(*staging); },
      [this](const Status& status) {
        const Store::Done done = std::move(jobs_.front().done);
        jobs_.pop_front();
        if (jobs_.empty()) {
          ClearWhenIdle();
        } else {
          StartJob();
        }
        done(status);
      });
}

Status Inbox::CheckInstallable(const Offer* offer) const {
  const std::string& where = catalog_->directory()->path();
  if (offer == nullptr) {
    return Fail(Code::kInvalid, fmt::format("{} has no shipment ready to install", where));
  }
  const Lsn applied = buffer_->applied();
  const Lsn lsn = offer->manifest.flushed;
  if (lsn < applied ||
      (!offer->full && (applied.sequence < offer->since || applied.sequence > lsn.sequence))) {
    return Fail(
        Code::kInvalid,
        fmt::format("{} is at LSN {}, and cannot take a shipment from sequence {} to LSN {}", where,
                    ToString(applied), offer->full ? 0 : offer->since, ToString(lsn)));
  }
  if (buffer_->splitting()) {
    return Fail(Code::kUnavailable, fmt::format("{} is in the middle of a split", where));
  }
  const KeySpan& own = buffer_->span();
  const KeySpan& span = offer->manifest.span;
  if (!offer->full &&
      (span.from < own.from || (!own.to.empty() && (span.to.empty() || span.to > own.to)))) {
    return Fail(
        Code::kInvalid,
        fmt::format("{} lacks some of the sender's rows, and needs a full shipment", where));
  }
  if (!offer->full && catalog_->damage()) {
    return Fail(Code::kCorrupt, fmt::format("{} is damaged, and needs a full shipment", where));
  }
  return {};
}

void Inbox::Install(Store::Done done) {
  const std::shared_ptr<const Offer> offer = std::exchange(ready_, nullptr);
  if (const Status installable = CheckInstallable(offer.get()); !installable) {
    loop_->Defer(lifetime_.Bind([done = std::move(done), installable] { done(installable); }));
  } else if (offer->full) {
    buffer_->Seal();  // Sealed memtables go as soon as the contents cover them.
    Adopt(offer, std::move(done));
  } else {
    // The memtables may hold writes from before `since`, which the shipment lacks.
    buffer_->Flush(lifetime_.Bind([this, offer, done = std::move(done)](const Status& flushed) {
      if (flushed) {
        Adopt(offer, done);
      } else {
        done(flushed);
      }
    }));
  }
}

void Inbox::Adopt(const std::shared_ptr<const Offer>& offer, Store::Done done) {
  auto runs = std::make_shared<std::vector<RunPtr>>();
  Enqueue(
      [offer, runs](Staging& staging) -> Status {
        SPIN_ASSIGN(*runs, staging.Adopt(*offer));
        return {};
      },
      [this, offer, runs, done = std::move(done)](const Status& adopted) {
        if (adopted) {
          Commit(offer, std::move(*runs), done);
        } else {
          done(adopted);
        }
      });
}

void Inbox::Commit(const std::shared_ptr<const Offer>& offer, std::vector<RunPtr> runs,
                   Store::Done done) {
  Catalog::Change change{.replaces_all = offer->full, .done = std::move(done)};
  for (const RunPtr& run : runs) {
    change.added.insert(change.added.end(), run->slices().begin(), run->slices().end());
  }
  change.edit = [offer, runs = std::move(runs)](Contents& contents) -> Status {
    const Manifest& manifest = offer->manifest;
    if (offer->full) {
      SPIN_RARE("store.full_install");
      contents.runs.clear();
      contents.dropped = 0;
    } else {
      SPIN_RARE("store.incremental_install");
    }
    contents.runs.insert(contents.runs.begin(), runs.begin(), runs.end());
    contents.flushed = manifest.flushed;
    contents.dropped = std::max(contents.dropped, manifest.dropped);
    contents.state = std::make_shared<std::string>(manifest.state);
    ++contents.upheavals;
    return {};
  };
  if (offer->manifest.span != catalog_->contents()->span) {
    change.reshape = [offer](const Directory& /*directory*/, Contents& contents) {
      Narrow(contents, offer->manifest.span);
      return Status();
    };
  }
  catalog_->Commit(std::move(change));
}

}  // namespace spinnaker
