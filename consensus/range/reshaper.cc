#include "consensus/range/reshaper.h"

#include <fmt/core.h>

#include <utility>

#include "coord/map_keeper.h"
#include "engine/base/rare_path.h"
#include "engine/base/text.h"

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

// Asked before an id is taken too, since one that goes unused leaves a znode behind.
std::string_view Reshaper::Obstacle() const {
  if (!range_.environment.log->HasRoom() || range_.store->low_on_space() ||
      range_.store->damaged()) {
    return "a disk of its leader is full or damaged";
  }
  if (!range_.environment.log_takes_more_ranges) {
    return "the segments of its leader's log are too small for more ranges";
  }
  return range_.replica.ObstacleToSplit();
}

void Reshaper::Split(std::string key, SplitDone done) {
  const KeySpan& span = range_.replica.latest_descriptor().span;
  const std::string_view obstacle = plan_ ? "it is splitting already" : Obstacle();
  if (!obstacle.empty()) {
    done(Fail(NotNow(range_.id, obstacle)));
  } else if (key == span.from || !span.Contains(key)) {
    done(Fail(NotNow(range_.id, DescribeRow(key) + " does not lie inside it")));
  } else {
    Begin({std::move(key), std::move(done)});
  }
}

void Reshaper::Tick(Instant now) {
  if (!range_.replica.Serving()) {
    return;
  }
  if (range_.replica.descriptor().generation > range_.replica.published_generation()) {
    if (now >= publish_at_ || range_.replica.descriptor().generation > publishing_) {
      Publish();
    }
  } else if (plan_ && plan_->child == range_.replica.descriptor().child &&
             plan_->child != RangeId{}) {
    End(plan_->child);
  }
  if (now >= size_check_at_) {
    size_check_at_ = now + range_.silence();
    SplitIfLarge();
  }
}

void Reshaper::SplitIfLarge() {
  const uint64_t limit = range_.environment.options.split_bytes;
  if (limit == 0 || plan_ || range_.store->usage().span_bytes <= limit || !Obstacle().empty()) {
    return;
  }
  plan_ = Plan{};
  range_.store->SuggestSplit(step_.Bind([this](std::optional<std::string> key) {
    plan_.reset();
    if (key) {
      SPIN_RARE("split.by_size");
      Begin({*std::move(key)});
    }
  }));
}

void Reshaper::Begin(Plan plan) {
  plan_ = std::move(plan);
  const auto allocated = [this](const Result<RangeId>& child) {
    if (child) {
      plan_->child = *child;
      Proceed();
    } else {
      End(child);
    }
  };
  range_.environment.control.AllocateRange(range_.replica.promised(), range_.view().self,
                                           plan_->key.size(), step_.Bind(allocated));
}

void Reshaper::Proceed() {
  if (const std::string_view obstacle = Obstacle(); !obstacle.empty()) {
    End(Fail(NotNow(range_.id, obstacle)));
    return;
  }
  range_.touch();
  const bool little_in_memory = range_.store->flushed() == range_.store->applied() ||
                                range_.store->usage().memtable_bytes <= kQuickFlushBytes;
  if (plan_->flushes == 0 || (!little_in_memory && plan_->flushes < kMaxFlushesBeforeSplit)) {
    ++plan_->flushes;
    plan_->awaits_flush = true;
    range_.replica.ProposeRecord(
        RecordView(EncodeRecord(range_.replica.NextLsn(), RecordKind::kFlush)));
    return;
  }
  Descriptor next = range_.replica.descriptor();
  next.child_end = std::exchange(next.span.to, plan_->key);
  next.child = plan_->child;
  next.split = range_.replica.NextLsn();
  next.spread_child = !plan_->done;
  range_.replica.ProposeDescriptor(std::move(next));
}

void Reshaper::OnFlushApplied() {
  if (plan_ && std::exchange(plan_->awaits_flush, false)) {
    range_.store->Flush(step_.Bind([this](const Status& /*seen_as_an_obstacle*/) { Proceed(); }));
  } else {
    range_.store->Flush([](const Status& /*only_saves_time*/) {});
  }
}

void Reshaper::OnSplitDone() {
  if (range_.replica.Serving()) {
    Publish();
  }
}

void Reshaper::Publish() {
  // A child is in the map only once its parent's leader has put it there.
  if (state_.IsSplitting() || range_.view().routes.FindRange(range_.id) == nullptr) {
    return;
  }
  publish_at_ = range_.loop().Now() + range_.silence() / 2;
  publishing_ = range_.replica.descriptor().generation;
  range_.environment.control.Publish(PublicationOf(range_.id, range_.replica.descriptor()));
}

bool Reshaper::RaiseVersionsAbove(Version version) {
  if (range_.replica.descriptor().version_offset >= version) {
    return true;
  }
  if (!plan_ && range_.replica.MayDescribe()) {
    Descriptor next = range_.replica.descriptor();
    next.version_offset = version;
    range_.replica.ProposeDescriptor(std::move(next));
    range_.touch();
  }
  return false;
}

void Reshaper::OnRoleChanged() {
  if (plan_) {
    End(Fail(NotNow(range_.id, "its leader has changed")));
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
