#include "net/server/local_network.h"

#include <gtest/gtest.h>

#include "engine/base/bounds.h"
#include "tests/engine/io/heap_usage.h"
#include "tests/sim/world/sim_loop.h"
#include "tests/sim/world/sim_network.h"

namespace spinnaker {
namespace {

constexpr size_t kMessageBytes = 100 * kKiB;

// Takes `allowed` messages, and then pauses.
struct PausingReader final : Stream::Handler {
  size_t OnInput(std::string_view bytes) override {
    size_t taken = 0;
    for (; taken < bytes.size() && first_bytes.size() < allowed; taken += kMessageBytes) {
      first_bytes += bytes[taken];
    }
    stream->PauseInput(first_bytes.size() == allowed);
    return taken;
  }
  void OnClosed(const Error& /*reason*/) override {}

  std::unique_ptr<Stream> stream;
  size_t allowed = 0;
  std::string first_bytes;
};

TEST(LocalNetwork, BacklogArrivesInOrderAndIsFreedAsItIsRead) {
  sim::Scheduler world;
  sim::SimLoop loop(world);
  sim::SimNetwork wires(world);
  const std::unique_ptr<Network> outside = wires.Attach(loop);
  PausingReader reader;
  LocalNetwork network(loop, *outside, "here", [&](std::unique_ptr<Stream> stream) {
    reader.stream = std::move(stream);
    reader.stream->SetHandler(reader);
  });
  const std::unique_ptr<Stream> writer = network.Connect("here");

  const ptrdiff_t heap_before = HeapBytesInUse();
  std::string sent;
  for (char first = 0; first < 100; ++first) {
    sent += first;
    writer->Output().append(kMessageBytes, first);
  }
  for (const size_t allowed : {1, 90, 100}) {
    reader.allowed = allowed;
    reader.stream->PauseInput(false);
    world.RunFor(std::chrono::milliseconds(1));
    EXPECT_EQ(reader.first_bytes, sent.substr(0, allowed));
    EXPECT_LT(HeapBytesInUse() - heap_before, 2 * (100 - allowed) * kMessageBytes + kMiB);
  }
  EXPECT_EQ(writer->unsent_bytes(), 0);
}

}  // namespace
}  // namespace spinnaker
