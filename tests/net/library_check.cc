// The installed library against the cluster in SPIN_NODES, whose ranges start at "", "Kf" and "fK".
#include <gtest/gtest.h>

#include <algorithm>
#include <cstdlib>
#include <future>
#include <thread>

#include "net/client/client.h"

namespace spinnaker {
namespace {

using namespace std::string_literals;
using Keys = std::vector<std::string>;

template <typename T>
std::optional<Code> CodeOf(const Result<T>& result) {
  return result ? std::nullopt : std::optional(result.error().code);
}

Client OpenClient(ClientOptions options = {}) {
  const char* address = secure_getenv("SPIN_NODES");
  options.nodes = {address == nullptr ? "SPIN_NODES is not set" : address};
  if (const char* authority = secure_getenv("SPIN_TLS_CA")) {
    options.security = {.user = "write", .password = "write-password", .tls_ca_file = authority};
  }
  options.timeout = std::chrono::seconds(60);
  return Client::Open(options).value();
}

class Library : public testing::Test {
 protected:
  Client client =
      OpenClient().WithTable(testing::UnitTest::GetInstance()->current_test_info()->name());
};

TEST_F(Library, CellsHaveVersionsThatNeverRepeat) {
  const std::string key = "k\0\xFF"s;
  EXPECT_FALSE(client.Get(key, "c")->exists());
  const Version first = client.ConditionalPut(key, "c", "", 0).value();
  EXPECT_EQ(client.Get(key, "c"), (Cell{"", first}));
  EXPECT_EQ(CodeOf(client.ConditionalPut(key, "c", "x", 0)), Code::kConflict);
  EXPECT_EQ(CodeOf(client.ConditionalDelete(key, "c", first + 1)), Code::kConflict);
  EXPECT_TRUE(client.ConditionalDelete(key, "c", first));
  EXPECT_FALSE(client.Get(key, "c", ReadMode::kTimeline)->exists());
  EXPECT_GT(client.Put(key, "c", "y").value(), first);
  EXPECT_TRUE(client.Delete(key, "c"));
  EXPECT_EQ(CodeOf(client.WithTimeout({}).Put(key, "c", "late")), Code::kUnavailable);
  EXPECT_FALSE(client.GetRow(key)->exists());
}

TEST_F(Library, UpdatesAreAllOrNothing) {
  const Version first = client.Apply("k", Update().Put("a", "1").Put("b", "2")).value();
  const auto refused =
      client.Apply("k", Update().IfVersion("a", first).IfVersion("b", 0).Put("a", "3"));
  EXPECT_NE(refused.error().message.find("column 'b'"), std::string::npos);
  EXPECT_EQ(client.GetColumns("k", {"a", "none"}), (Row{"k", {{"a", {"1", first}}}}));
  const Version second = client.Apply("k", Update().DeleteRow().Put("c", "4")).value();
  EXPECT_EQ(client.GetRow("k"), (Row{"k", {{"c", {"4", second}}}}));
  EXPECT_TRUE(client.DeleteRow("k"));
  EXPECT_EQ(client.GetRow("k"), Row{"k"});
}

TEST_F(Library, ScansCrossRangesAndKeepToTheirTable) {
  const Client table = client.WithTable("default");
  const Keys keys = {"", "A", "Kf", "a", "a\0"s, "ab", "b", "z", "\xFF"};
  for (const std::string& key : keys) {
    ASSERT_TRUE(table.Put(key, "c", key));
  }
  ASSERT_TRUE(client.WithTable("default2").Put("a", "c", "other"));
  const auto scan = [&](const ScanOptions& options) {
    Keys found;
    EXPECT_TRUE(table.Scan(options, [&](const Row& row) {
      found.push_back(row.key);
      return true;
    }));
    return found;
  };
  EXPECT_EQ(scan({}), keys);
  EXPECT_EQ(scan({.mode = ReadMode::kTimeline}), keys);
  EXPECT_EQ(scan({.from = "A", .to = "ab"}), (Keys{"A", "Kf", "a", "a\0"s}));
  EXPECT_EQ(scan({.prefix = "a"}), (Keys{"a", "a\0"s, "ab"}));
  EXPECT_EQ(scan({.from = "aa", .prefix = "a"}), Keys{"ab"});
  EXPECT_EQ(scan({.prefix = "\xFF"}), Keys{"\xFF"});
  EXPECT_EQ(scan({.limit = 3}), (Keys{"", "A", "Kf"}));
  EXPECT_EQ(scan({.limit = 0}), Keys{});
  EXPECT_EQ(scan({.from = "b", .to = "a"}), Keys{});
}

TEST_F(Library, WideRowComesInPages) {
  for (int i = 0; i < 60; ++i) {
    client.PutAsync("wide", std::to_string(i), std::string(100'000, 'x'),
                    [](const Result<Version>& version) { EXPECT_TRUE(version); });
  }
  ASSERT_TRUE(client.Put("x", "c", "v") && client.Wait());
  EXPECT_EQ(client.GetRow("wide")->columns.size(), 60);
  size_t continued = 0;
  EXPECT_TRUE(client.ScanPages({}, [&](const Page& page) {
    continued += page.continues_row ? 1 : 0;
    return true;
  }));
  EXPECT_GT(continued, 0);
  size_t continued_async = 0;
  client.ScanPagesAsync({}, [&](const Result<Page>& page) {
    continued_async += page.value().continues_row ? 1 : 0;
    return true;
  });
  ASSERT_TRUE(client.Wait());
  EXPECT_EQ(continued_async, continued);
  std::vector<size_t> widths;
  EXPECT_TRUE(client.Scan({.limit = 1}, [&](const Row& row) {
    widths.push_back(row.columns.size());
    return true;
  }));
  EXPECT_EQ(widths, std::vector<size_t>{60});
}

TEST_F(Library, PipelinedWritesToARowApplyInOrder) {
  std::vector<Version> versions(2000);
  {
    const Client narrow = OpenClient({.table = "ordered", .max_pending_calls = 100});
    for (size_t i = 0; i < versions.size(); ++i) {
      narrow.PutAsync("k", "c", std::to_string(i),
                      [&, i](const Result<Version>& version) { versions[i] = version.value(); });
    }
  }
  EXPECT_EQ(std::ranges::adjacent_find(versions, std::greater_equal()), versions.end());
  EXPECT_EQ(client.WithTable("ordered").Get("k", "c")->value, "1999");
}

TEST_F(Library, ThreadsShareOneExactCounter) {
  std::vector<std::jthread> threads(4);
  for (std::jthread& thread : threads) {
    thread = std::jthread([this] {
      for (int done = 0; done < 20;) {
        const Cell cell = client.Get("counter", "n").value();
        done += client.ConditionalPut("counter", "n", cell.value + "x", cell.version) ? 1 : 0;
      }
    });
  }
  threads.clear();
  EXPECT_EQ(client.Get("counter", "n")->value.size(), 80);
}

TEST_F(Library, ConcurrentIncrementsEachGetTheirOwnSum) {
  std::vector<int64_t> sums(200);
  std::vector<std::jthread> threads;
  for (size_t first = 0; first < sums.size(); first += 50) {
    threads.emplace_back([&, first, own = OpenClient().WithTable("increments")] {
      for (size_t i = first; i < first + 50; ++i) {
        sums[i] = own.Increment("counter", "n", -2).value();
      }
    });
  }
  threads.clear();
  std::ranges::sort(sums, std::greater());
  for (int64_t expected = 0; const int64_t sum : sums) {
    ASSERT_EQ(sum, expected -= 2);
  }
  ASSERT_TRUE(client.Put("k", "text", "1.5"));
  EXPECT_EQ(CodeOf(client.Increment("k", "text")), Code::kInvalid);
}

TEST_F(Library, CallbackMayNotBlockButMayHoldTheLastHandle) {
  std::promise<std::optional<Code>> blocked;
  std::promise<void> released;
  {
    const Client own = OpenClient({.table = "callbacks"});
    own.GetAsync("k", "c", ReadMode::kStrong, [&, own](const Result<Cell>& /*cell*/) {
      released.get_future().wait();
      blocked.set_value(CodeOf(own.Get("k", "c")));
    });
  }
  released.set_value();
  EXPECT_EQ(blocked.get_future().get(), Code::kInvalid);
}

TEST_F(Library, BadInputIsInvalid) {
  EXPECT_EQ(CodeOf(Client::Open({})), Code::kInvalid);
  EXPECT_EQ(CodeOf(Client::Open({.nodes = {"no-port"}})), Code::kInvalid);
  EXPECT_EQ(CodeOf(client.Apply("k", {})), Code::kInvalid);
  EXPECT_EQ(CodeOf(client.GetRow(std::string(65'537, 'k'))), Code::kInvalid);
  const std::string largest(8 << 20, 'x');
  const auto refused = client.Apply("k", Update().Put("a", largest).Put("b", largest));
  EXPECT_NE(refused.error().message.find("16MiB"), std::string::npos);
}

}  // namespace
}  // namespace spinnaker
