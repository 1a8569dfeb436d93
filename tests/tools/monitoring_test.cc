#include <gtest/gtest.h>

#include <chrono>
#include <optional>

#include "engine/base/histogram.h"
#include "net/server/request_meter.h"
#include "tests/sim/world/sim_loop.h"
#include "tools/node/shard/slow_disk_watch.h"

namespace spinnaker {
namespace {

using namespace std::chrono_literals;

TEST(HistogramTest, ABucketHoldsTheValuesUpToItsBound) {
  Histogram histogram;
  for (const uint64_t value : {0, 1, 2, 3, 4, 5}) {
    histogram.Add(value);
  }
  histogram.Add(uint64_t{1} << 40, 2);
  histogram.AddTime(8001ns);
  decltype(histogram.buckets) expected{2, 1, 2, 1, 1};
  expected.back() = 2;
  EXPECT_EQ(histogram.buckets, expected);
  EXPECT_EQ(histogram.sum, 15 + (uint64_t{2} << 40) + 9);
}

TEST(RequestMeterTest, ARequestIsTimedFromTheTurnThatReadIt) {
  sim::Scheduler world(1);
  sim::SimLoop loop(world, {.wake_up = {}});
  RequestMeter meter(loop);
  RequestMeter::Arrival write;
  loop.After(1ms, [&] { write = meter.Arrive(WriteRequest()); });
  loop.After(4ms, [&] {
    meter.Answer(write, Outcome::kOk);
    meter.Answer(write, Outcome::kConflict);
    meter.Answer(meter.Arrive(GetRequest()), Outcome::kOk);
  });
  world.RunFor(10ms);

  const RequestStats& stats = meter.stats();
  EXPECT_EQ(stats.times[Raw(RequestKind::kWrite)].buckets[12], 2U);  // Up to 4,096 µs.
  EXPECT_EQ(stats.times[Raw(RequestKind::kGet)].buckets[0], 1U);
  EXPECT_EQ(stats.outcomes[Raw(Outcome::kOk)], 2U);
  EXPECT_EQ(stats.outcomes[Raw(Outcome::kConflict)], 1U);
}

class SlowDiskWatchTest : public testing::Test {
 protected:
  // These return the number of warnings.
  int Wait(Duration span) { return Pass(span, now_); }
  int Idle(Duration span) { return Pass(span, std::nullopt); }

  int Pass(Duration span, std::optional<Instant> wait) {
    int warnings = 0;
    for (const Instant end = now_ + span; now_ < end; now_ += 10ms) {
      warnings += watch_.Observe(now_, wait) ? 1 : 0;
    }
    return warnings;
  }

  SlowDiskWatch watch_{500ms};
  Instant now_{1h};
};

TEST_F(SlowDiskWatchTest, ShortWaitsDoNotAddUp) {
  for (int i = 0; i < 10; ++i) {
    EXPECT_EQ(Wait(400ms), 0);
  }
  EXPECT_FALSE(watch_.slow_of_late());
}

TEST_F(SlowDiskWatchTest, SlowWaitsAreAllCountedAndWarnedOfOnceAMinute) {
  int warnings = 0;
  for (int i = 0; i < 90; ++i) {
    warnings += Wait(1s);
  }
  EXPECT_EQ(warnings, 2);
  EXPECT_EQ(watch_.slow_waits(), 90U);
  Idle(59s);
  EXPECT_TRUE(watch_.slow_of_late());
  Idle(2s);
  EXPECT_FALSE(watch_.slow_of_late());
}

TEST_F(SlowDiskWatchTest, AWaitThatNeverEndsIsWarnedOfAgain) {
  EXPECT_EQ(Wait(150s), 3);
  EXPECT_EQ(watch_.slow_waits(), 1U);
}

TEST_F(SlowDiskWatchTest, APauseOfTheProcessIsNotTheDisksFault) {
  EXPECT_FALSE(watch_.Observe(now_, now_));
  EXPECT_FALSE(watch_.Observe(now_ + 10s, now_));
}

TEST_F(SlowDiskWatchTest, AThresholdOfZeroFindsNothingSlow) {
  watch_ = SlowDiskWatch(0ms);
  EXPECT_EQ(Wait(10s), 0);
}

}  // namespace
}  // namespace spinnaker
