#include "engine/store/pace.h"

#include <gtest/gtest.h>

namespace spinnaker {
namespace {

// Takes in so many bytes during each rest.
class RestCounter final : public Loop {
 public:
  explicit RestCounter(size_t intake_bytes) : intake_bytes_(intake_bytes) {}

  size_t RestsToWrite(size_t bytes, bool hurried = false) {
    Pace pace(*this, intake_, 3);
    if (hurried) {
      pace.Hurry();
    }
    for (size_t written = 0; written < bytes; written += kKiB) {
      pace.OnWritten(kKiB);
    }
    return std::exchange(rests_, 0);
  }

  void Sleep(Duration /*time*/) const override {
    ++rests_;
    intake_.Add(intake_bytes_);
  }

  [[nodiscard]] Instant Now() const override { return {}; }
  uint64_t Random() override { return 0; }
  TimerId After(Duration /*delay*/, Task /*task*/) override { return {}; }
  void Cancel(TimerId /*timer*/) override {}
  void Defer(Task /*task*/) override {}
  void Offload(Lane /*lane*/, Task /*work*/, Task /*done*/) override {}
  void Post(Task /*task*/) override {}

 private:
  size_t intake_bytes_;
  mutable Intake intake_;
  mutable size_t rests_ = 0;
};

TEST(Pace, WorkIsSpreadOutButStaysAheadOfWrites) {
  for (const size_t intake_bytes : {4 * kKiB, 32 * kKiB, 512 * kKiB}) {
    const size_t taken_in = RestCounter(intake_bytes).RestsToWrite(64 * kMiB) * intake_bytes;
    EXPECT_LE(taken_in, 64 * kMiB / 3) << intake_bytes;
    EXPECT_GE(taken_in, 64 * kMiB / 12) << intake_bytes;
  }
}

TEST(Pace, WorkThatIsSmallOrHurriedOrAloneHardlyRests) {
  EXPECT_EQ(RestCounter(32 * kKiB).RestsToWrite(kMiB), 0);
  EXPECT_EQ(RestCounter(32 * kKiB).RestsToWrite(64 * kMiB, true), 0);
  EXPECT_LE(RestCounter(0).RestsToWrite(64 * kMiB), 20);
}

}  // namespace
}  // namespace spinnaker
