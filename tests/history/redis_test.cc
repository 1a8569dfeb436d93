#include <gtest/gtest.h>

#include <algorithm>
#include <iterator>
#include <sstream>

#include "tests/history/redis_commands.h"
#include "tests/history/resp_wire.h"

namespace spinnaker::history {
namespace {

using wire::Bulk;
using wire::Integer;
using wire::kNil;
using wire::kOk;

Words SplitWords(const std::string& line) {
  std::istringstream in(line);
  return {std::istream_iterator<std::string>(in), {}};
}

class RedisCheckerTest : public testing::Test {
 protected:
  RedisCall& Send(uint32_t client, const std::string& line) {
    return history_.Begin(key_, client, SplitWords(line));
  }
  void Answer(RedisCall& call, const std::string& reply) {
    history_.End(key_, call, Fate::kDone, reply);
  }

  // Each of these is by a new client, so only real time orders them.
  void Call(const std::string& line, const std::string& reply) {
    Answer(Send(++last_client_, line), reply);
  }
  void Call(const std::string& line, Fate fate) {
    history_.End(key_, Send(++last_client_, line), fate);
  }

  [[nodiscard]] bool Passes() const { return history_.Check().empty(); }

  RedisHistory history_{{"k"}, [] { return Duration(); }};
  RedisKey& key_ = history_.KeyIn(0);
  uint32_t last_client_ = 100;
};

TEST_F(RedisCheckerTest, DoubledIncrementIsRejected) {
  Call("INCR k", Integer(1));
  EXPECT_TRUE(Passes());
  Call("INCR k", Integer(3));
  ASSERT_FALSE(Passes());
  EXPECT_NE(history_.Check()[0].detail.find("answered :3, where Redis answers :2"),
            std::string::npos);
}

TEST_F(RedisCheckerTest, UnknownIncrementAppliesLateOrNeverButNotTwice) {
  Call("INCR k", Fate::kUnknown);
  Call("GET k", kNil);
  EXPECT_TRUE(Passes());
  Call("GET k", Bulk("1"));
  EXPECT_TRUE(Passes());
  Call("GET k", Bulk("2"));
  EXPECT_FALSE(Passes());
}

TEST_F(RedisCheckerTest, UnknownWriteThatWasSeenStays) {
  Send(1, "SET k a");
  Call("GET k", Bulk("a"));
  EXPECT_TRUE(Passes());
  Call("GET k", kNil);
  EXPECT_FALSE(Passes());
}

TEST_F(RedisCheckerTest, UnknownWriteExplainsNothingBeforeItsStart) {
  Call("GET k", Bulk("a"));
  Call("SET k a", Fate::kUnknown);
  EXPECT_FALSE(Passes());
}

TEST_F(RedisCheckerTest, UnknownAppendsApplyInAnyOrder) {
  for (const char* line : {"APPEND k a", "APPEND k b", "APPEND k c", "APPEND k d"}) {
    Call(line, Fate::kUnknown);
  }
  Call("STRLEN k", Integer(2));
  Call("GET k", Bulk("dbc"));
  EXPECT_TRUE(Passes());
  Call("GET k", Bulk("dbcb"));
  EXPECT_FALSE(Passes());
}

TEST_F(RedisCheckerTest, UnavailableWriteMustNotShow) {
  Call("SET k a", Fate::kFailed);
  Call("GET k", Bulk("a"));
  EXPECT_FALSE(Passes());
}

TEST_F(RedisCheckerTest, LostWriteIsRejected) {
  Call("HSET k f a", Integer(1));
  Call("HSET k g b", Integer(1));
  Call("HGETALL k", wire::Array({Bulk("g"), Bulk("b")}));
  EXPECT_FALSE(Passes());
}

TEST_F(RedisCheckerTest, ReadMayBeOldOnlyWhileTheWriteIsInFlight) {
  Call("SET k a", kOk);
  RedisCall& write = Send(1, "SET k b");
  Call("GET k", Bulk("a"));
  Answer(write, kOk);
  EXPECT_TRUE(Passes());
  Call("GET k", Bulk("a"));
  EXPECT_FALSE(Passes());
}

TEST_F(RedisCheckerTest, WrongCountIsRejected) {
  Call("HSET k f a f b g c", Integer(2));
  EXPECT_TRUE(Passes());
  Call("HDEL k f f h", Integer(2));
  EXPECT_FALSE(Passes());
}

TEST_F(RedisCheckerTest, TwoClientsMustNotBothWinSetNx) {
  RedisCall& one = Send(1, "SETNX k a");
  RedisCall& other = Send(2, "SETNX k b");
  Answer(one, Integer(1));
  Answer(other, Integer(1));
  EXPECT_FALSE(Passes());
}

TEST_F(RedisCheckerTest, OnlyAPipelineOrdersConcurrentWrites) {
  for (const uint32_t second_client : {2, 1}) {
    RedisCall& first = Send(1, "INCR k");
    RedisCall& second = Send(second_client, "INCR k");
    Answer(first, Integer(2));
    Answer(second, Integer(1));
    Call("DEL k", Integer(1));
    EXPECT_EQ(Passes(), second_client == 2);
  }
}

TEST_F(RedisCheckerTest, PipelinedReadMustNotSeeLessThanTheOneBeforeIt) {
  Send(2, "SET k a");
  RedisCall& first = Send(1, "GET k");
  RedisCall& second = Send(1, "EXISTS k");
  Answer(first, Bulk("a"));
  Answer(second, Integer(0));
  EXPECT_FALSE(Passes());
}

TEST_F(RedisCheckerTest, PipelinedReadMustNotSeeALaterWriteOfUnknownOutcome) {
  RedisCall& read = Send(1, "GET k");
  Send(1, "SET k a");
  Answer(read, Bulk("a"));
  EXPECT_FALSE(Passes());
}

TEST_F(RedisCheckerTest, DeleteWithoutAReplyOfItsOwnStillApplies) {
  Call("SET k a", kOk);
  Call("DEL k", "");
  Call("GET k", Bulk("a"));
  EXPECT_FALSE(Passes());
}

TEST_F(RedisCheckerTest, WriteOfTheWrongTypeMustBeRefused) {
  Call("SET k a", kOk);
  Call("HSET k f a", Integer(1));
  EXPECT_FALSE(Passes());
}

TEST_F(RedisCheckerTest, VersionMustGrowWithEachWrite) {
  Call("SPIN.CPUT k f a 0", Integer(7));
  Call("HSET k f b", Integer(0));
  Call("SPIN.GET k f", wire::Array({Bulk("b"), Integer(7)}));
  EXPECT_FALSE(Passes());
}

TEST_F(RedisCheckerTest, OldVersionMustConflict) {
  Call("HSET k f a", Integer(1));
  Call("SPIN.GET k f", wire::Array({Bulk("a"), Integer(7)}));
  Call("SPIN.CPUT k f b 7", Integer(9));
  EXPECT_TRUE(Passes());
  Call("SPIN.CDEL k f 7", kOk);
  EXPECT_FALSE(Passes());
}

TEST(RedisModelTest, SumsHaveTheLimitsAndTheFormOfRedis) {
  RedisValue value;
  const auto run = [&](const char* line) { return RunRedisCommand(value, SplitWords(line)); };
  EXPECT_EQ(run("INCRBY k 9223372036854775807"), ":9223372036854775807\r\n");
  EXPECT_EQ(run("INCR k"), "-ERR increment or decrement would overflow\r\n");
  EXPECT_EQ(run("GETSET k 010"), Bulk("9223372036854775807"));
  EXPECT_EQ(run("DECR k"), "-ERR value is not an integer or out of range\r\n");
  EXPECT_EQ(run("INCRBYFLOAT k 0.5"), Bulk("10.5"));
  EXPECT_EQ(run("INCRBYFLOAT k 89.5"), Bulk("100"));
  EXPECT_EQ(run("APPEND k x"), Integer(4));
  EXPECT_EQ(run("INCRBYFLOAT k 1"), "-ERR value is not a valid float\r\n");
}

// Three clients pipeline the workload's commands to a true store, and miss some of the outcomes.
// With `doubling`, the store now and then runs a write twice.
bool TrueStorePasses(uint64_t seed, bool doubling) {
  struct Flight {
    RedisKey* key;
    RedisCall* call;
    std::optional<std::string> reply;
  };
  sim::Random random(seed);
  RedisHistory history({"k"}, [] { return Duration(); });
  std::map<RedisKey*, RedisValue> store;
  std::array<std::deque<Flight>, 3> pipelines;
  for (int step = 0; step < 900; ++step) {
    const uint32_t client = random.Below(pipelines.size());
    std::deque<Flight>& pipeline = pipelines[client];
    const auto next = std::ranges::find_if(pipeline, [](const Flight& it) { return !it.reply; });
    if (pipeline.size() < 4 && random.Chance(0.4)) {
      const RedisCommand command = DrawRedisCommand(history, 0, random.Chance(0.6), random);
      pipeline.push_back(
          {command.keys[0], &history.Begin(*command.keys[0], client, command.words)});
    } else if (next != pipeline.end() && random.Chance(0.5)) {
      next->reply = RunRedisCommand(store[next->key], next->call->words, Integer(step));
      if (doubling && IsRedisWrite(next->call->words[0]) && random.Chance(0.3)) {
        next->reply = RunRedisCommand(store[next->key], next->call->words, Integer(step));
      }
    } else if (!pipeline.empty() && (pipeline[0].reply || random.Chance(0.05))) {
      const auto [key, call, reply] = pipeline[0];
      const bool heard = reply && random.Chance(0.95);
      history.End(*key, *call, heard ? Fate::kDone : Fate::kUnknown, heard ? *reply : "");
      pipeline.pop_front();
    }
  }
  return history.Check().empty();
}

TEST(RedisModelTest, HistoriesOfATrueStorePassUnlessItRunsWritesTwice) {
  for (uint64_t seed = 1; seed <= 20; ++seed) {
    EXPECT_TRUE(TrueStorePasses(seed, false)) << seed;
  }
  for (uint64_t seed = 1; seed <= 3; ++seed) {
    EXPECT_FALSE(TrueStorePasses(seed, true)) << seed;
  }
}

std::string RandomReply(sim::Random& random, int depth) {
  std::string bytes(random.Below(6), '\0');
  std::ranges::generate(bytes, [&] { return random.OneOf({'\r', '\n', '$', '1'}); });
  std::vector<std::string> elements(depth > 0 ? random.Below(4) : 0);
  std::ranges::generate(elements, [&] { return RandomReply(random, depth - 1); });
  const auto number = static_cast<int64_t>(random.Next());
  return random.OneOf<std::string>(
      {kOk, kNil, wire::Error("ERR"), Integer(number), Bulk(bytes), wire::Array(elements)});
}

TEST(RespWireTest, ReplyEndsExactlyWhereItWasEncodedToEnd) {
  sim::Random random(1);
  for (int round = 0; round < 300; ++round) {
    const std::vector<std::string> elements{RandomReply(random, 2), RandomReply(random, 2)};
    std::string reply = wire::Array(elements);
    ASSERT_EQ(wire::ReplySize(reply + RandomReply(random, 1)), reply.size());
    ASSERT_EQ(wire::Elements(reply), elements);
    ASSERT_EQ(wire::ReplySize(reply.substr(0, random.Below(reply.size()))), 0);
    random.Pick(reply) = random.OneOf({'\r', '*', '$', '-', '9'});
    ASSERT_LE(wire::ReplySize(reply).value_or(0), reply.size());
  }
}

TEST(RespWireTest, MalformedAndOversizedRepliesAreRefused) {
  for (const char* bytes : {"\r\n", "OK\r\n", ":x\r\n", "$-2\r\n", "$1\r\nabc", "*9999999\r\n"}) {
    EXPECT_EQ(wire::ReplySize(bytes), std::nullopt) << bytes;
  }
  EXPECT_EQ(wire::ReplySize(std::string(wire::kMaxLength + 1, '+')), std::nullopt);
}

}  // namespace
}  // namespace spinnaker::history
