#include <fmt/core.h>
#include <gtest/gtest.h>
#include <rapidcheck.h>

#include <cmath>

#include "engine/command/cursors.h"
#include "engine/command/glob.h"
#include "engine/command/numbers.h"
#include "engine/command/reply_writer.h"

namespace spinnaker::command {
namespace {

TEST(ReplyWriter, DialectsDifferInNullsMapsSetsAndText) {
  const auto written = [](Dialect dialect) {
    std::string bytes;
    ReplyWriter(bytes, dialect)
        .Map(1)
        .Set(0)
        .Null()
        .Text("t")
        .Integer(INT64_MIN)
        .Error("ERR a\r\nb");
    return bytes;
  };
  const std::string rest = ":-9223372036854775808\r\n-ERR a  b\r\n";
  EXPECT_EQ(written(Dialect::kResp2), "*2\r\n*0\r\n$-1\r\n$1\r\nt\r\n" + rest);
  EXPECT_EQ(written(Dialect::kResp3), "%1\r\n~0\r\n_\r\n=5\r\ntxt:t\r\n" + rest);
}

TEST(Glob, MatchesAsRedisDoesAndNeverExplodes) {
  EXPECT_TRUE(GlobMatches("a*[c-a]?\\*", "axxbb!*"));
  EXPECT_TRUE(GlobMatches("[^a][\\]]**", "b]"));
  EXPECT_FALSE(GlobMatches("a?", "a"));
  EXPECT_FALSE(GlobMatches("[]", "]"));
  EXPECT_FALSE(GlobMatches("*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*a*b", std::string(1000, 'a')));
  EXPECT_EQ(GlobPrefix("a\\*b[c]d"), "a*b");
}

TEST(Cursors, LongScanStaysBoundedAndSparesASlowOne) {
  Cursors cursors([next = uint64_t{0}]() mutable { return ++next * 0x9E3779B97F4A7C15; }, 4 * kKiB);
  const uint64_t slow = cursors.Save("t", "t-slow", 0);
  uint64_t middle = 0;
  uint64_t before = 0;
  uint64_t last = 0;
  for (int i = 1; i <= 1000; ++i) {
    before = std::exchange(last, cursors.Save("t", "t" + std::to_string(i), last));
    middle = i == 500 ? last : middle;
  }
  EXPECT_LE(cursors.held_bytes(), 4 * kKiB);
  EXPECT_EQ(cursors.Find("t", slow), "t-slow");
  EXPECT_EQ(cursors.Find("t", before), "t999");
  EXPECT_EQ(cursors.Find("t", last), "t1000");
  EXPECT_EQ(cursors.Find("t", middle), std::nullopt);
  EXPECT_EQ(cursors.Find("u", last), std::nullopt);
  EXPECT_EQ(cursors.Find("t1", last), std::nullopt);
}

TEST(ParseFloat, ReadsBackEveryNumberAndNothingAroundIt) {
  EXPECT_TRUE(rc::check([](double number, char extra) {
    const std::string text = fmt::format("{:.30e}", number);
    RC_ASSERT(ParseFloat(text) == static_cast<long double>(number));
    RC_ASSERT_FALSE(ParseFloat(" " + text).has_value());
    RC_ASSERT((extra >= '0' && extra <= '9') || !ParseFloat(text + extra).has_value());
  }));
}

TEST(ParseFloat, RefusesWhatIsNoNumberOrOutOfRangeOrTooLong) {
  for (const char* text : {"", "nan", "1e99999", "1e-99999", "1,5", "--1"}) {
    EXPECT_EQ(ParseFloat(text), std::nullopt) << text;
  }
  EXPECT_TRUE(std::isinf(ParseFloat("-inf").value()));
  EXPECT_EQ(ParseFloat(std::string(5118, '0') + "1"), 1);
  EXPECT_EQ(ParseFloat(std::string(5119, '0') + "1"), std::nullopt);
}

}  // namespace
}  // namespace spinnaker::command
