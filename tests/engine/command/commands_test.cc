// tests/cluster/test_resp_differential.py also compares each command with Redis.

#include <gmock/gmock.h>
#include <rapidcheck.h>

#include "engine/base/bounds.h"
#include "engine/command/row_write.h"
#include "tests/engine/command/row_fixture.h"

namespace spinnaker::command {
namespace {

using testing::HasSubstr;
using testing::StartsWith;

class Commands : public RowFixture {};

TEST_F(Commands, AppendCreatesAndExtendsUpToTheLimit) {
  EXPECT_EQ(Do("append", {"ab"}), ":2");
  EXPECT_EQ(Do("append", {"c"}), ":3");
  EXPECT_EQ(Do("get"), "$3 abc");
  EXPECT_EQ(Do("append", {std::string(kMaxValueBytes - 3, 'x')}), ":8388608");
  EXPECT_THAT(Do("append", {"x"}), HasSubstr("past the limit of 8MiB"));
  EXPECT_EQ(Do("strlen"), ":8388608");
}

TEST_F(Commands, GetSetAndGetDelGiveTheOldValue) {
  EXPECT_EQ(Do("getset", {"a"}), "$-1");
  EXPECT_EQ(Do("getset", {"b"}), "$1 a");
  EXPECT_EQ(Do("getdel"), "$1 b");
  EXPECT_EQ(cells, Cells());
  EXPECT_EQ(Do("getdel"), "$-1");
  EXPECT_TRUE(effects.write.mutations.empty());
}

TEST_F(Commands, FloatSumsAreStoredAsTheyAreReplied) {
  EXPECT_EQ(Do("incrbyfloat", {"5e-20"}), "$1 0");
  EXPECT_EQ(Do("incrbyfloat", {"-1e4932"}).size(), 4940);
  Do("del");
  EXPECT_EQ(Do("incrbyfloat", {"0.1"}), "$3 0.1");
  EXPECT_EQ(Do("incrbyfloat", {"0.2"}), "$3 0.3");
  EXPECT_EQ(Do("incrbyfloat", {"inf"}), "-ERR increment would produce NaN or Infinity");
  EXPECT_EQ(Do("getdel"), "$3 0.3");
  EXPECT_EQ(Do("hincrbyfloat", {"f", "5e3"}), "$4 5000");
  EXPECT_EQ(Do("hincrby", {"f", "1"}), ":5001");
  Do("hset", {"f", "text"});
  EXPECT_EQ(Do("hincrbyfloat", {"f", "1"}), "-ERR hash value is not a float");
}

TEST_F(Commands, EachRefusesTheOtherType) {
  Do("hset", {"f", "1"});
  for (const std::string& reply :
       {Do("append", {"1"}), Do("getset", {"1"}), Do("getdel"), Do("incrbyfloat", {"1"})}) {
    EXPECT_THAT(reply, StartsWith("-WRONGTYPE"));
  }
  EXPECT_EQ(cells, (Cells{{"f", "1"}}));
  Do("set", {"1"});
  EXPECT_THAT(Do("hincrbyfloat", {"f", "1"}), StartsWith("-WRONGTYPE"));
}

TEST_F(Commands, BlindWritesReadNothing) {
  EXPECT_EQ(Do("set", {"v"}), "+OK");
  const std::vector<Change> changes{{MutationKind::kPut, "c", "v"}};
  EXPECT_TRUE(Evaluate({.row = "row", .changes = changes}, *this, effects));
  EXPECT_EQ(reads, 0);
}

TEST_F(Commands, OnePassAsksForEveryColdCellAndCountsForNothing) {
  cells = {{"a", "1"}, {"b", "2"}, {"c", "3"}};
  cold = {"a", "c"};
  EXPECT_EQ(Do("hdel", {"a", "b", "c"}), "failed: cold");
  EXPECT_EQ(Do("hdel", {"a", "b", "c", "a"}), ":3");
}

// The range trusts each entry's `access`: on a follower, and on a full disk.
TEST_F(Commands, AnyArgumentsGetOneReplyAndOnlyTheChangesThatTheTableAllows) {
  const std::vector<std::string_view> words{"", "f", "g", "0", "1", "-1.5", "nx", "__string__"};
  EXPECT_TRUE(rc::check([&](const std::vector<uint32_t>& draws) {
    cells.clear();
    for (uint32_t draw : draws) {
      for (const Spec& spec : AllCommands()) {
        draw = draw * 1664525 + 1013904223;
        std::vector<std::string_view> arguments(draw >> 30);
        for (size_t i = 0; i < arguments.size(); ++i) {
          arguments[i] = words[(draw >> (16 + 3 * i)) % words.size()];
        }
        const std::string reply = Do(spec.name, arguments);
        if (reply.starts_with("failed: ")) {
          continue;
        }
        const auto& mutations = effects.write.mutations;
        RC_ASSERT(effects.reply.ends_with("\r\n"));
        RC_ASSERT(mutations.empty() || (spec.access != Access::kRead && reply[0] != '-'));
        RC_ASSERT(spec.access == Access::kWrite ||
                  std::ranges::count(mutations, MutationKind::kPut, &Mutation::kind) == 0);
      }
    }
  }));
}

}  // namespace
}  // namespace spinnaker::command
