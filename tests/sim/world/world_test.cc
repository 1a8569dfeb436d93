// A fake that is gentler than the world would let every test above it pass for nothing.

#include <gtest/gtest.h>

#include <algorithm>
#include <set>

#include "tests/sim/world/sim_disk.h"
#include "tests/sim/world/sim_file_system.h"
#include "tests/sim/world/sim_network.h"
#include "tests/sim/world/sim_zookeeper.h"

namespace spinnaker::sim {
namespace {

using namespace std::chrono_literals;

constexpr uint64_t kWorldSeeds = 100;

TEST(SimLoopTest, TimersFollowTheDriftingClockAndWaitOutAPause) {
  Scheduler world;
  SimLoop loop(world, {.drift_ppm = 250'000});
  std::vector<Duration> fired;
  for (const Duration delay : {1s, 2s}) {
    loop.After(delay, [&] {
      fired.emplace_back(std::chrono::round<std::chrono::milliseconds>(world.now()));
      loop.Pause(5s);
    });
  }
  world.RunFor(10s);
  EXPECT_EQ(fired, (std::vector<Duration>{800ms, 5800ms}));
}

TEST(SimLoopTest, TurnRunsCompletionsThenTimersThenDeferredTasksUnlessHalted) {
  Scheduler world;
  SimLoop loop(world);
  std::string order;
  loop.Submit([&] { order += 's'; });
  loop.Defer([&] {
    order += 'd';
    loop.Halt();
  });
  loop.After(0s, [&] { order += 't'; });
  loop.Post([&] { order += 'c'; });
  world.RunFor(1s);
  EXPECT_EQ(order, "ctd");
}

// How many bytes of a completed write of 4 KiB are left after a power cut, over many seeds.
std::set<size_t> SurvivorsOfPowerCut(bool durable, bool flush) {
  std::set<size_t> survivors;
  for (uint64_t seed = 0; seed < kWorldSeeds; ++seed) {
    Scheduler world(seed);
    SimLoop loop(world);
    SimDisk disk(world, 4096);
    const auto device = disk.Open(loop);
    const auto buffer = std::make_shared<AlignedBuffer>(4096);
    std::fill_n(buffer->data(), 4096, 'x');
    device->Write(0, buffer, 4096, durable, [&](const Status&) {
      if (flush) {
        device->Flush([](const Status&) {});
      }
    });
    world.RunFor(1s);
    disk.PowerCut();
    survivors.insert(std::ranges::count(disk.media(), 'x'));
  }
  return survivors;
}

TEST(SimDiskTest, PowerCutDropsAndTearsOnlyWhatWasNotDurable) {
  const std::set<size_t> cached = SurvivorsOfPowerCut(false, false);
  EXPECT_TRUE(cached.contains(0) && cached.contains(4096) && cached.size() > 4);
  EXPECT_EQ(SurvivorsOfPowerCut(true, false), std::set<size_t>{4096});
  EXPECT_EQ(SurvivorsOfPowerCut(false, true), std::set<size_t>{4096});
}

TEST(SimFileSystemTest, ReplacedFileIsOldOrNewWhereverThePowerFails) {
  std::set<std::string> found;
  for (uint64_t seed = 0; seed < kWorldSeeds; ++seed) {
    Scheduler world(seed);
    SimFileSystem files(world);
    ASSERT_TRUE(files.MakeDirectory("/d"));
    ASSERT_TRUE(ReplaceFile(files, "/d", "f", "old"));
    files.fuse().Arm(seed % 6);
    const bool replaced = ReplaceFile(files, "/d", "f", "new").has_value();
    files.PowerCut();
    found.insert(files.ReadAll("/d/f").value() + (replaced ? " after success" : ""));
  }
  EXPECT_EQ(found, (std::set<std::string>{"old", "new", "new after success"}));
}

TEST(SimFileSystemTest, UnsyncedNamesAndContentsMayBeLost) {
  std::set<std::string> found;
  for (uint64_t seed = 0; seed < kWorldSeeds; ++seed) {
    Scheduler world(seed);
    SimFileSystem files(world);
    ASSERT_TRUE(files.Create("/f").value()->Append("ab"));
    files.PowerCut();
    found.insert(files.ReadAll("/f").value_or("gone"));
  }
  for (const char* fate : {"gone", "", "a", "ab"}) {
    EXPECT_TRUE(found.contains(fate)) << fate;
  }
}

struct Recorder : Stream::Handler {
  size_t OnInput(std::string_view bytes) override {
    input += bytes;
    return bytes.size();
  }
  void OnClosed(const Error& /*reason*/) override { closed = true; }

  std::string input;
  bool closed = false;
};

class SimNetworkTest : public testing::Test {
 protected:
  void SetUp() override {
    listener_ = b_->Listen("b:1", [this](std::unique_ptr<Stream> stream) {
                    accepted_ = std::move(stream);
                    accepted_->SetHandler(server_);
                  }).value();
    stream_->SetHandler(client_);
    world_.RunFor(1s);
  }

  void SendAndWait(const std::string& bytes) {
    stream_->Output() += bytes;
    world_.RunFor(1s);
  }

  Scheduler world_;
  SimNetwork network_{world_, {.buffer_bytes = 10}};
  SimLoop loop_{world_};
  Recorder client_;
  Recorder server_;
  std::unique_ptr<Network> a_ = network_.Attach(loop_, "a");
  std::unique_ptr<Network> b_ = network_.Attach(loop_, "b");
  std::unique_ptr<Listener> listener_;
  std::unique_ptr<Stream> accepted_;
  std::unique_ptr<Stream> stream_ = a_->Connect("b:1");
};

TEST_F(SimNetworkTest, PartitionHoldsBytesBackAndLosesNone) {
  const std::string text = "more than the buffers hold";
  network_.Block("a", "b");
  SendAndWait(text);
  EXPECT_EQ(server_.input, "");
  EXPECT_EQ(stream_->unsent_bytes(), text.size() - 10);
  network_.Heal();
  world_.RunFor(1s);
  EXPECT_EQ(server_.input, text);
  stream_.reset();
  world_.RunFor(1s);
  EXPECT_TRUE(server_.closed);
}

TEST_F(SimNetworkTest, PowerCutIsSilentUntilTheHostIsBack) {
  network_.PowerOff("b");
  accepted_.reset();
  SendAndWait("x");
  EXPECT_FALSE(client_.closed);
  network_.PowerOn("b");
  world_.RunFor(1s);
  EXPECT_TRUE(client_.closed);
}

TEST_F(SimNetworkTest, ResetReachesBothEnds) {
  network_.Reset("a", "b");
  world_.RunFor(1s);
  EXPECT_TRUE(client_.closed && server_.closed);
}

TEST(SimZooKeeperTest, EphemeralOutlivesACrashUntilTheSessionExpires) {
  Scheduler world;
  SimZooKeeper zookeeper(world, {.session_timeout = 4s});
  SimLoop loop(world);
  auto client = zookeeper.Connect(loop);
  client->Create("/live", "", true, [](const Status&) {});
  loop.Halt();
  client.reset();
  world.RunFor(3s);
  EXPECT_TRUE(zookeeper.Peek("/live"));
  world.RunFor(2s);
  EXPECT_FALSE(zookeeper.Peek("/live"));
}

TEST(SimZooKeeperTest, UnansweredChangeIsLostOrMadeOrLandsLate) {
  std::set<std::pair<bool, bool>> fates;
  for (uint64_t seed = 0; seed < kWorldSeeds; ++seed) {
    Scheduler world(seed);
    SimZooKeeper zookeeper(world);
    SimLoop loop(world);
    const auto client = zookeeper.Connect(loop);
    zookeeper.SetLossChance(1);
    bool at_answer = false;
    client->Create("/x", "", false, [&](const Status& status) {
      EXPECT_EQ(status.error().code, Code::kUnavailable);
      at_answer = zookeeper.Peek("/x").has_value();
    });
    world.RunFor(2s);
    fates.emplace(at_answer, zookeeper.Peek("/x").has_value());
  }
  EXPECT_EQ(fates.size(), 3);
}

}  // namespace
}  // namespace spinnaker::sim
