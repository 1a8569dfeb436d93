#pragma once

#include <cstdint>
#include <deque>
#include <map>
#include <memory>
#include <span>
#include <string>
#include <string_view>
#include <vector>

#include "engine/base/lifetime.h"
#include "engine/io/block_device.h"
#include "tests/sim/world/fuse.h"
#include "tests/sim/world/sim_loop.h"

namespace spinnaker::sim {

struct SimDiskOptions {
  uint32_t block_bytes = 512;
  Delay latency{std::chrono::microseconds(50), std::chrono::milliseconds(1)};
  std::string path = "/dev/simulated";
};

// A log device with a volatile cache, which outlives the processes that open it. It starts zeroed.
class SimDisk {
 public:
  SimDisk(Scheduler& world, uint64_t size_bytes, SimDiskOptions options = {});

  // Destroying a device is a process crash: the cache stays, and each of its writes in flight lands
  // or does not.
  std::unique_ptr<BlockDevice> Open(SimLoop& loop);

  // Keeps, drops or tears each write that is in flight or only cached. A device that is still open
  // is dead from then on, and answers nothing.
  void PowerCut();

  // No request completes for `span`. A later call replaces an earlier one.
  void Stall(Duration span);

  // The write or flush after `successes` more of them fails. A write that fails may land in part,
  // and a flush that fails may lose what was cached.
  void FailAfter(uint64_t successes) { successes_left_ = successes; }
  void StopFailing() { successes_left_.reset(); }

  void FlipBit(uint64_t offset, unsigned bit = 0);
  void Wipe();

  // Counts WriteNow() and FlushNow(). Replace it before the next process starts.
  Fuse& fuse() { return fuse_; }

  // What is durable, which a test may damage.
  [[nodiscard]] std::span<char> media() { return media_; }

  [[nodiscard]] size_t in_flight() const { return requests_.size(); }
  [[nodiscard]] uint64_t writes() const { return writes_; }
  [[nodiscard]] uint64_t flushes() const { return flushes_; }

 private:
  class Device;

  enum class Kind : uint8_t { kRead, kWrite, kDurableWrite, kFlush };

  struct Request {
    Kind kind = Kind::kFlush;
    uint64_t offset = 0;
    std::shared_ptr<AlignedBuffer> buffer;
    size_t length = 0;
    BlockDevice::Done done;
    uint64_t covers = 0;  // For a flush: the last write that had been cached when it was asked for.
    Device* device = nullptr;

    [[nodiscard]] bool writes() const {
      return kind == Kind::kWrite || kind == Kind::kDurableWrite;
    }
    [[nodiscard]] std::string_view bytes() const { return {buffer->data(), length}; }
  };

  struct CachedWrite {
    uint64_t serial = 0;
    uint64_t offset = 0;
    std::string bytes;
  };

  void Start(Request request);
  void Schedule(uint64_t id);
  void Complete(uint64_t id);
  Status Perform(const Request& request);
  void Close(Device* device);

  void CheckSpan(uint64_t offset, const char* memory, size_t length) const;
  Status CountChange();
  void Load(uint64_t offset, std::span<char> to) const;
  void Cache(uint64_t offset, std::string_view bytes);
  void Persist(uint64_t offset, std::string_view bytes);
  void PersistCache(uint64_t through);
  void Tear(uint64_t offset, std::string_view bytes);
  void LoseCache();

  Scheduler* world_;
  SimDiskOptions options_;
  std::string media_;
  std::deque<CachedWrite> cache_;
  std::map<uint64_t, Request> requests_;
  std::vector<Device*> devices_;
  uint64_t last_serial_ = 0;
  uint64_t last_request_ = 0;
  Duration resumes_{};
  std::optional<uint64_t> successes_left_;
  Fuse fuse_;
  uint64_t writes_ = 0;
  uint64_t flushes_ = 0;
  Lifetime lifetime_;
};

}  // namespace spinnaker::sim
