#include "consensus/range/reshaper.h"

#include <utility>

#include "consensus/range/range_state.h"
#include "coord/map_keeper.h"
#include "engine/base/logging.h"
#include "engine/base/rare_path.h"
#include "engine/base/text.h"
#include "tools/node/control/identity.h"
#include "tools/node/control/inventory.h"

namespace spinnaker {
namespace {

constexpr int kMaxFlushesBeforeSplit = 4;
constexpr size_t kQuickFlushBytes = 1 * kMiB;

Error NotNow(RangeId range, std::string_view obstacle) {
  return {Code::kUnavailable, fmt::format("range {} cannot split now: {}", Raw(range), obstacle)};
}

MapKeeper::Publication PublicationOf(RangeId range, const Descriptor& descriptor) {
  const Descriptor child = descriptor.Child();
  return {{.id = range,
           .span = descriptor.span,
           .cohort = descriptor.cohort,
           .generation = descriptor.generation},
          {.id = descriptor.child,
           .span = child.span,
           .generation = child.generation,
           .born = child.born + child.version_offset},
          descriptor.spread_child};
}

}  // namespace

Reshaper::Reshaper(const ShardContext& shard, RangeId range, Replica& replica, Store& store,
                   Task touch)
    : shard_(shard), range_(range), replica_(replica), store_(store), touch_(std::move(touch)) {}

// Asked before an id is taken too, since one that goes unused leaves a znode behind.
std::string_view Reshaper::Obstacle() const {
  if (!shard_.log->HasRoom() || store_.low_on_space() || store_.damaged()) {
    return "a disk of its leader is full or damaged";
  }
  if (!shard_.log_takes_more_ranges) {
    return "the segments of its leader's log are too small for more ranges";
  }
  return replica_.ObstacleToSplit();
}

void Reshaper::Split(std::string key, SplitDone done) {
  const KeySpan& span = replica_.latest_descriptor().span;
  const std::string_view obstacle = plan_ ? "it is splitting already" : Obstacle();
  if (!obstacle.empty()) {
    done(Fail(NotNow(range_, obstacle)));
  } else if (key == span.from || !span.Contains(key)) {
    done(Fail(NotNow(range_, DescribeRow(key) + " does not lie inside it")));
  } else {
    Begin({std::move(key), std::move(done)});
  }
}

void Reshaper::Tick(Instant now) {
  if (!replica_.Serving()) {
    return;
  }
  if (replica_.descriptor().generation > replica_.published_generation()) {
    if (now >= publish_at_ || replica_.descriptor().generation > publishing_) {
      Publish();
    }
  } else if (plan_ && plan_->child == replica_.descriptor().child && plan_->child != RangeId{}) {
    End(plan_->child);
  }
  if (now >= size_check_at_) {
    size_check_at_ = now + shard_.options.replica.silence;
    SplitIfLarge();
  }
}

void Reshaper::SplitIfLarge() {
  const uint64_t limit = shard_.options.split_bytes;
  const bool pointless = shard_.peers == nullptr && shard_.count == 1;
  if (limit == 0 || pointless || plan_ || store_.usage().span_bytes <= limit ||
      !Obstacle().empty()) {
    return;
  }
  plan_ = Plan{};
  store_.SuggestSplit(step_.Bind([this](std::optional<std::string> key) {
    plan_.reset();
    if (key) {
      SPIN_RARE("split.by_size");
      Begin({*std::move(key)});
    }
  }));
}

void Reshaper::Begin(Plan plan) {
  plan_ = std::move(plan);
  const auto allocated = shard_.mailbox.Forward(step_.Bind([this](const Result<RangeId>& child) {
    if (child) {
      plan_->child = *child;
      Proceed();
    } else {
      End(child);
    }
  }));
  shard_.tell([allocated, epoch = replica_.promised(), self = shard_.view->self,
               key_bytes = plan_->key.size()](Control& control) {
    control.map_keeper().AllocateRange(epoch, self, key_bytes, allocated);
  });
}

void Reshaper::Proceed() {
  if (const std::string_view obstacle = Obstacle(); !obstacle.empty()) {
    End(Fail(NotNow(range_, obstacle)));
    return;
  }
  touch_();
  const bool little_in_memory =
      store_.flushed() == store_.applied() || store_.usage().memtable_bytes <= kQuickFlushBytes;
  if (plan_->flushes == 0 || (!little_in_memory && plan_->flushes < kMaxFlushesBeforeSplit)) {
    ++plan_->flushes;
    plan_->awaits_flush = true;
    replica_.ProposeRecord(RecordView(EncodeRecord(replica_.NextLsn(), RecordKind::kFlush)));
    return;
  }
  Descriptor next = replica_.descriptor();
  next.child_end = std::exchange(next.span.to, plan_->key);
  next.child = plan_->child;
  next.split = replica_.NextLsn();
  next.spread_child = !plan_->done;
  replica_.ProposeDescriptor(std::move(next));
}

void Reshaper::OnFlushApplied() {
  if (plan_ && std::exchange(plan_->awaits_flush, false)) {
    store_.Flush(step_.Bind([this](const Status& /*seen_as_an_obstacle*/) { Proceed(); }));
  } else {
    store_.Flush([](const Status& /*only_saves_time*/) {});
  }
}

void Reshaper::OnSplitApplied(const RetryTable& retries) {
  SPIN_RARE("split.applied");
  const Descriptor& parent = replica_.descriptor();
  const Descriptor child = parent.Child();
  Info("range {}: range {} takes its keys from {} on", Raw(range_), Raw(parent.child),
       DescribeRow(child.span.from));
  const SplitOrigin origin{
      replica_.leader(), replica_.leader() != kNoNode && replica_.promised() == parent.split.epoch};
  splitting_ = true;
  store_.Split(child.span.from, RangeDirectory(shard_.options.data_dir, parent.child),
               RangeState::Encode({shard_.view->routes.cluster, parent.child}, child,
                                  replica_.sound(), retries),
               lifetime_.Bind([this, parent, child, origin](const Status& done) {
                 if (!done) {
                   shard_.tell([done](Control& control) { control.Halt(done); });
                   return;
                 }
                 splitting_ = false;
                 shard_.tell([=, range = range_](Control& control) {
                   control.inventory().OnSplit(range, parent.span, parent.child, child.span,
                                               origin);
                 });
                 if (replica_.Serving()) {
                   Publish();
                 }
                 replica_.OnSplitDone();
                 touch_();
               }));
}

void Reshaper::Publish() {
  // A child is in the map only once its parent's leader has put it there.
  if (splitting_ || shard_.view->routes.FindRange(range_) == nullptr) {
    return;
  }
  publish_at_ = shard_.loop.Now() + shard_.options.replica.silence / 2;
  publishing_ = replica_.descriptor().generation;
  shard_.tell([publication = PublicationOf(range_, replica_.descriptor())](Control& control) {
    control.map_keeper().Publish(publication, [](const Status& published) {
      if (!published && published.error().code != Code::kUnavailable) {
        Alarm("{}", published.error().message);
      }
    });
  });
}

bool Reshaper::RaiseVersionsAbove(Version version) {
  if (replica_.descriptor().version_offset >= version) {
    return true;
  }
  if (!plan_ && replica_.MayDescribe()) {
    Descriptor next = replica_.descriptor();
    next.version_offset = version;
    replica_.ProposeDescriptor(std::move(next));
    touch_();
  }
  return false;
}

void Reshaper::OnRoleChanged() {
  if (plan_) {
    End(Fail(NotNow(range_, "its leader has changed")));
  }
}

void Reshaper::End(const Result<RangeId>& outcome) {
  const SplitDone done = std::move(plan_->done);
  if (done) {
    done(outcome);
  }
  plan_.reset();
  step_.Renew();
}

}  // namespace spinnaker
