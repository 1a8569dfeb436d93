#include <gtest/gtest.h>

#include <filesystem>

#include "engine/io/direct_device.h"
#include "engine/io/uring_loop.h"
#include "engine/log/log_file.h"
#include "tests/engine/log/log_rig.h"

namespace spinnaker {
namespace {

// The files go under the working directory, since /tmp may lack direct I/O.
class RealFileTest : public testing::Test, public Log::Observer {
 protected:
  void SetUp() override {
    ASSERT_NE(mkdtemp(directory_.data()), nullptr);
    path_ = directory_ + "/log";
    const Status created = CreateLogFile(path_, {5, 6}, {.size_bytes = 4 * kMiB});
    ASSERT_TRUE(created) << created.error().message;
  }
  void TearDown() override { std::filesystem::remove_all(directory_); }

  void OnForced(LogTicket through) override { forced_ = through; }
  void OnPinned(RangeId /*range*/, Sequence /*through*/) override {}
  void OnRoom() override {}
  void OnFailed(const Error& error) override { FAIL() << error.message; }

  std::string directory_ = "log_test.XXXXXX";
  std::string path_;
  LogTicket forced_ = 0;
};

TEST_F(RealFileTest, RecordsSurviveEachWayToForce) {
  constexpr size_t kBytes = 70'000;
  Sequence last = 0;
  for (const auto force :
       {ForceMethod::kDsyncWrite, ForceMethod::kWriteAndFlush, ForceMethod::kDsyncWrite}) {
    const auto loop = UringLoop::Create().value();
    const auto device = OpenDirectDevice(path_, DeviceAccess::kExclusive, loop.get()).value();
    auto opened = Log::Open(*loop, *device, {.force = force}, {{kRangeA, {}}}, *this).value();
    EXPECT_TRUE(opened.ranges[kRangeA].records == RecordsOf(1, 1, last, kBytes));
    forced_ = 0;
    for (int count = 0; count < 5; ++count) {
      opened.log->Append(kRangeA, RecordView(RecordOf(At(1, ++last), kBytes)));
    }
    loop->RunUntil([&] { return forced_ == 5 || HasFailure(); });
    std::optional<Result<std::string>> run;
    opened.log->Read(kRangeA, last, last, kMiB, [&](auto result) { run = std::move(result); });
    ASSERT_TRUE(loop->RunUntil([&] { return run.has_value(); }, std::chrono::minutes(1)));
    EXPECT_TRUE(run->value() == RecordOf(At(1, last), kBytes));
  }
}

TEST_F(RealFileTest, SecondWriterIsRefusedButAReaderIsNot) {
  const auto writer = OpenDirectDevice(path_, DeviceAccess::kExclusive).value();
  const auto second = OpenDirectDevice(path_, DeviceAccess::kExclusive);
  EXPECT_EQ(second.error().code, Code::kUnavailable);
  const auto reader = OpenDirectDevice(path_, DeviceAccess::kReadOnly).value();
  EXPECT_EQ(ReadLogIdentity(*reader)->id, (Uuid{5, 6}));
  EXPECT_FALSE(ClaimLog(*reader, {{1, 1}, "n1"}));
}

TEST_F(RealFileTest, SharedHandleOutlivesTheFirst) {
  auto first = OpenDirectDevice(path_, DeviceAccess::kExclusive).value();
  const auto shared = ShareDirectDevice(*first, nullptr).value();
  first.reset();
  EXPECT_TRUE(ClaimLog(*shared, {{1, 1}, "n1"}));
}

TEST_F(RealFileTest, WhatIsNoLogDeviceIsRefusedByName) {
  EXPECT_EQ(OpenDirectDevice(path_ + "2", DeviceAccess::kExclusive).error().code, Code::kNotFound);
  EXPECT_EQ(OpenDirectDevice(directory_, DeviceAccess::kExclusive).error().message,
            directory_ + " is neither a block device nor a regular file");
}

TEST_F(RealFileTest, TruncatedFileIsCorrupt) {
  std::filesystem::resize_file(path_, kMiB);
  const auto device = OpenDirectDevice(path_, DeviceAccess::kReadOnly).value();
  EXPECT_EQ(ReadLogIdentity(*device).error().code, Code::kCorrupt);
}

TEST_F(RealFileTest, NewFileIsPrivateAndAppearsOnlyWhenWhole) {
  const std::string path = path_ + "2";
  uint64_t filled = 0;
  ASSERT_TRUE(CreateLogFile(path, {7, 8}, {.size_bytes = 5 * kMiB}, [&](uint64_t written) {
    filled = written;
    EXPECT_FALSE(std::filesystem::exists(path));
  }));
  EXPECT_EQ(filled, 5 * kMiB);
  EXPECT_FALSE(std::filesystem::exists(path + ".unfinished"));
  using std::filesystem::perms;
  EXPECT_EQ(std::filesystem::status(path).permissions(), perms::owner_read | perms::owner_write);
}

TEST_F(RealFileTest, DestroyedDeviceRunsNoCallback) {
  const auto loop = UringLoop::Create().value();
  auto device = OpenDirectDevice(path_, DeviceAccess::kExclusive, loop.get()).value();
  auto buffer = std::make_shared<AlignedBuffer>(4096);
  device->Read(0, buffer, 4096, [](const Status&) { FAIL(); });
  device.reset();
  EXPECT_TRUE(loop->RunUntil([&] { return buffer.use_count() == 1; }, std::chrono::minutes(1)));
}

}  // namespace
}  // namespace spinnaker
