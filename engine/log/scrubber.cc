#include "engine/log/scrubber.h"

namespace spinnaker::wal {

Scrubber::Scrubber(Loop& loop, BlockDevice& device, const BatchCodec& codec,
                   const Contents& contents, Duration interval, Hooks hooks)
    : contents_(contents),
      batches_(device, codec, contents),
      interval_(interval),
      hooks_(std::move(hooks)),
      timer_(loop) {
  if (interval_ > Duration::zero()) {
    Pause();
  }
}

void Scrubber::Pause() {
  timer_.Start(interval_, [this] { Step(); });
}

void Scrubber::Step() {
  const auto [from, until] = hooks_.span();
  if (at_ < from || at_ >= until) {
    at_ = from;
  }
  const Geometry& geometry = contents_.geometry;
  auto segment = contents_.segments.lower_bound(geometry.GenerationOf(at_));
  while (segment != contents_.segments.end() && segment->second.damaged) {
    ++segment;
  }
  at_ =
      segment == contents_.segments.end() ? until : std::max(at_, geometry.StartOf(segment->first));
  if (at_ >= until) {
    Pause();
    return;
  }
  batches_.Load(at_, until, [this, end = until] { Check(end); });
}

void Scrubber::Check(Position until) {
  Pause();
  while (at_ < until) {
    const auto batch = batches_.At(at_);
    if (!batch) {
      if (batch.error().code == Code::kCorrupt) {
        hooks_.found(at_, batch.error());
      }
      return;
    }
    at_ = batches_.After(*batch);
  }
}

}  // namespace spinnaker::wal
