#include <gtest/gtest.h>

#include <set>

#include "tests/net/scripted_cluster.h"
#include "tools/bench/load_driver.h"

namespace spinnaker {
namespace {

using namespace std::chrono_literals;

LoadResult Drive(ScriptedCluster& cluster, const LoadOptions& options) {
  LoadDriver driver(cluster.loop, *cluster.session, options);
  const auto idle = [&] { return driver.idle(); };
  if (options.workload.needs_rows()) {
    driver.StartLoading();
    EXPECT_TRUE(cluster.world.RunUntil(idle));
  }
  driver.StartRun([] {});
  EXPECT_TRUE(cluster.world.RunUntil(idle));
  return driver.result();
}

TEST(Bench, PercentilesAreWithinOneInAHundred) {
  LatencyHistogram histogram;
  for (int i = 1; i <= 10'000; ++i) {
    histogram.Add(i * 1us);
  }
  for (const double share : {0.0001, 0.5, 0.99, 0.999}) {
    const double ratio = static_cast<double>(histogram.Percentile(share).count()) / (share * 1e7);
    EXPECT_TRUE(ratio >= 1 && ratio < 1.01) << share << ": " << ratio;
  }
  EXPECT_EQ(histogram.Percentile(1), 10ms);
}

TEST(Bench, ValuesAreNoisyAndBelongToOneRow) {
  for (const size_t size : {1, 15, 16, 4099}) {
    std::string value(size, '\0');
    MakeBenchValue(7, 99, value);
    EXPECT_TRUE(IsBenchValue(7, value));
    EXPECT_FALSE(IsBenchValue(8, value));
    EXPECT_GE(std::set(value.begin(), value.end()).size(), std::min<size_t>(size / 2, 250));
    value.back() ^= 1;
    EXPECT_FALSE(IsBenchValue(7, value));
  }
}

TEST(Bench, ZipfianRanksFallOffAsTheyShould) {
  BenchRandom random(1);
  const Zipfian zipfian(1000);
  std::vector<int> counts(1000);
  for (int i = 0; i < 100'000; ++i) {
    ++counts.at(zipfian.Next(random));
  }
  EXPECT_NEAR(counts[0], 12'940, 400);  // 100,000 over the sum of 1 / rank^0.99.
  EXPECT_NEAR(counts[9], 1'320, 200);
  EXPECT_GT(counts[999], 0);
}

TEST(Bench, OpenLoopChargesAStallToEveryOperationThatWasDue) {
  ScriptedCluster cluster;
  cluster.world.After(100ms, [&] { cluster.loop.Pause(200ms); });
  const LoadResult result = Drive(cluster, {.rate = 1000, .warm_up = {}, .time = 1s});
  const LatencyHistogram& writes = result.latencies[static_cast<size_t>(BenchOp::kWrite)];
  EXPECT_NEAR(static_cast<double>(writes.count()), 1000, 2);
  EXPECT_GT(writes.Percentile(0.9), 90ms);
  EXPECT_LT(writes.Percentile(0.7), 5ms);
}

TEST(Bench, StaleReadIsCaught) {
  ScriptedCluster cluster;
  cluster.node(1).applied = 10;
  std::string value(16, '\0');
  MakeBenchValue(0, 0, value);
  cluster.node(1).script = [&](const Request& request, const Caller& caller) {
    const auto* get = std::get_if<GetRequest>(&request);
    if (get != nullptr) {
      caller.Answer({.cells = {{get->row, kBenchColumn, value, 10}}});
    }
    return get != nullptr;
  };
  const LoadResult result =
      Drive(cluster, {.workload = {BenchOp::kRead}, .keys = 1, .warm_up = {}, .time = 1ms});
  ASSERT_TRUE(result.failure);
  EXPECT_NE(result.failure->message.find("version 10 after version 11"), std::string::npos);
}

}  // namespace
}  // namespace spinnaker
