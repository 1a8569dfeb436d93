#include "consensus/range/parked_requests.h"

#include <gtest/gtest.h>

namespace spinnaker {
namespace {

using std::chrono::seconds;

class ParkedRequestsTest : public testing::Test {
 protected:
  static constexpr RangeEvent kEvent = RangeEvent::kCommit;

  void Park(uint64_t number, const char* name, int deadline = 100) {
    parked.Park(kEvent, {.number = number, .deadline = Instant(seconds(deadline)), .bytes = name});
  }

  // The names of those that go on. `stuck` cannot yet.
  std::string Wake(uint64_t first, uint64_t last, std::string_view stuck = {}) {
    std::string names;
    parked.Wake(kEvent, first, last, [&](const ParkedRequest& request) {
      names += request.bytes == stuck ? "" : request.bytes;
      return request.bytes != stuck;
    });
    return names;
  }

  std::string Expire(int now) {
    std::string names;
    parked.Expire(kEvent, Instant(seconds(now)),
                  [&](const ParkedRequest& request) { names += request.bytes; });
    return names;
  }

  ParkedRequests parked;
};

TEST_F(ParkedRequestsTest, WakesByNumberAndThenInOrderOfArrival) {
  Park(2, "a");
  Park(3, "b");
  Park(1, "c");
  Park(2, "d");
  EXPECT_EQ(Wake(2, 2), "ad");
  EXPECT_EQ(Wake(0, 9), "cb");
  EXPECT_TRUE(parked.empty(kEvent));
}

TEST_F(ParkedRequestsTest, OneThatCannotGoOnKeepsItsPlace) {
  for (const char* name : {"a", "b", "c"}) {
    Park(0, name);
  }
  EXPECT_EQ(Wake(0, 0, "b"), "a");
  EXPECT_EQ(parked.bytes(kEvent), 2);
  EXPECT_EQ(Wake(0, 0), "bc");
  EXPECT_EQ(parked.bytes(kEvent), 0);
}

TEST_F(ParkedRequestsTest, EachExpiresAtItsOwnDeadline) {
  Park(1, "a", 20);
  Park(2, "b", 10);
  Park(3, "c", 30);
  EXPECT_EQ(Expire(9), "");
  EXPECT_EQ(Expire(10), "b");
  EXPECT_EQ(Expire(25), "a");
  EXPECT_EQ(parked.bytes(kEvent), 1);
  EXPECT_EQ(Wake(0, 9), "c");
}

}  // namespace
}  // namespace spinnaker
