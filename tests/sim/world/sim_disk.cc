#include "tests/sim/world/sim_disk.h"

#include <algorithm>
#include <cstring>
#include <utility>

namespace spinnaker::sim {
namespace {

constexpr size_t kTearBytes = 512;

// Copies the part of `from` that overlaps `to`. Each starts at its own offset on the disk.
void CopyOverlap(uint64_t from_offset, std::string_view from, uint64_t to_offset,
                 std::span<char> to) {
  const uint64_t begin = std::max(from_offset, to_offset);
  const uint64_t end = std::min(from_offset + from.size(), to_offset + to.size());
  if (begin < end) {
    std::memcpy(to.data() + (begin - to_offset), from.data() + (begin - from_offset), end - begin);
  }
}

}  // namespace

class SimDisk::Device final : public BlockDevice {
 public:
  Device(SimDisk& disk, SimLoop& loop) : disk_(&disk), loop_(&loop) {}
  ~Device() override {
    if (powered()) {
      disk_->Close(this);
    }
  }

  [[nodiscard]] const std::string& path() const override { return disk_->options_.path; }
  [[nodiscard]] uint64_t size_bytes() const override { return disk_->media_.size(); }
  [[nodiscard]] uint32_t block_bytes() const override { return disk_->options_.block_bytes; }

  void Write(uint64_t offset, std::shared_ptr<AlignedBuffer> buffer, size_t length, bool durable,
             Done done) override {
    Start({durable ? Kind::kDurableWrite : Kind::kWrite, offset, std::move(buffer), length,
           std::move(done)});
  }

  void Read(uint64_t offset, std::shared_ptr<AlignedBuffer> buffer, size_t length,
            Done done) override {
    Start({Kind::kRead, offset, std::move(buffer), length, std::move(done)});
  }

  void Flush(Done done) override {
    Start({.done = std::move(done), .covers = disk_->last_serial_});
  }

  Status WriteNow(uint64_t offset, std::span<const char> bytes) override {
    disk_->CheckSpan(offset, bytes.data(), bytes.size());
    SPIN_TRY(CountBlockingChange());
    ++disk_->writes_;
    disk_->Cache(offset, {bytes.data(), bytes.size()});
    return {};
  }

  Status ReadNow(uint64_t offset, std::span<char> bytes) override {
    disk_->CheckSpan(offset, bytes.data(), bytes.size());
    disk_->Load(offset, bytes);
    return {};
  }

  Status FlushNow() override {
    SPIN_TRY(CountBlockingChange());
    ++disk_->flushes_;
    disk_->PersistCache(disk_->last_serial_);
    return {};
  }

  void Answer(Done done, Status status) {
    loop_->Post(lifetime_.Bind([this, done = std::move(done), status = std::move(status)] {
      if (powered()) {
        done(status);
      }
    }));
  }

 private:
  [[nodiscard]] bool powered() const { return std::ranges::count(disk_->devices_, this) > 0; }

  void Start(Request request) {
    if (powered() && !loop_->halted()) {
      request.device = this;
      disk_->Start(std::move(request));
    }
  }

  Status CountBlockingChange() {
    if (!powered() || loop_->halted() || !disk_->fuse_.Pass()) {
      return Fail(Code::kIo, path() + ": the process is dead");
    }
    return disk_->CountChange();
  }

  SimDisk* disk_;
  SimLoop* loop_;
  Lifetime lifetime_;
};

SimDisk::SimDisk(Scheduler& world, uint64_t size_bytes, SimDiskOptions options)
    : world_(&world), options_(std::move(options)), media_(size_bytes, '\0') {}

std::unique_ptr<BlockDevice> SimDisk::Open(SimLoop& loop) {
  auto device = std::make_unique<Device>(*this, loop);
  devices_.push_back(device.get());
  return device;
}

void SimDisk::Close(Device* device) {
  std::erase(devices_, device);
  for (const auto& [id, request] : requests_) {
    if (request.device == device && request.writes() && world_->random().Chance(0.6)) {
      Cache(request.offset, request.bytes());
    }
  }
  std::erase_if(requests_, [device](const auto& entry) { return entry.second.device == device; });
}

void SimDisk::PowerCut() {
  devices_.clear();
  LoseCache();
  for (const auto& [id, request] : std::exchange(requests_, {})) {
    if (request.writes()) {
      Tear(request.offset, request.bytes());
    }
  }
}

void SimDisk::Stall(Duration span) {
  const bool shortened = world_->now() + span < resumes_;
  resumes_ = world_->now() + span;
  if (shortened) {
    for (const auto& [id, request] : requests_) {
      Schedule(id);
    }
  }
}

void SimDisk::FlipBit(uint64_t offset, unsigned bit) {
  char byte = 0;
  Load(offset, {&byte, 1});
  byte = static_cast<char>(byte ^ (1 << bit));
  Persist(offset, {&byte, 1});
}

void SimDisk::Wipe() {
  cache_.clear();
  std::ranges::fill(media_, '\0');
}

void SimDisk::Start(Request request) {
  if (request.kind != Kind::kFlush) {
    SPIN_CHECK(request.length <= request.buffer->size());
    CheckSpan(request.offset, request.buffer->data(), request.length);
  }
  writes_ += request.writes() ? 1 : 0;
  flushes_ += request.kind == Kind::kFlush ? 1 : 0;
  world_->Trace(request.offset + request.length);
  requests_.emplace(++last_request_, std::move(request));
  Schedule(last_request_);
}

void SimDisk::Schedule(uint64_t id) {
  const Duration stall = std::max(resumes_ - world_->now(), Duration::zero());
  world_->After(stall + world_->random().Within(options_.latency),
                lifetime_.Bind([this, id] { Complete(id); }));
}

void SimDisk::Complete(uint64_t id) {
  if (!requests_.contains(id)) {
    return;
  }
  if (world_->now() < resumes_) {
    Schedule(id);
    return;
  }
  Request request = std::move(requests_.extract(id).mapped());
  Status status = Perform(request);
  request.device->Answer(std::move(request.done), std::move(status));
}

Status SimDisk::Perform(const Request& request) {
  if (request.kind == Kind::kRead) {
    Load(request.offset, {request.buffer->data(), request.length});
    return {};
  }
  Status status = CountChange();
  if (!status && request.writes()) {
    Tear(request.offset, request.bytes());
  } else if (!status) {
    LoseCache();
  } else if (request.kind == Kind::kWrite) {
    Cache(request.offset, request.bytes());
  } else if (request.kind == Kind::kDurableWrite) {
    Persist(request.offset, request.bytes());
  } else {
    PersistCache(request.covers);
  }
  return status;
}

void SimDisk::CheckSpan(uint64_t offset, const char* memory, size_t length) const {
  SPIN_CHECK(offset % options_.block_bytes == 0 && length % options_.block_bytes == 0);
  SPIN_CHECK(reinterpret_cast<uintptr_t>(memory) % options_.block_bytes == 0);
  SPIN_CHECK(offset <= media_.size() && length <= media_.size() - offset);
}

Status SimDisk::CountChange() {
  if (successes_left_ && (*successes_left_)-- == 0) {
    successes_left_.reset();
    return Fail(Code::kIo, options_.path + ": Input/output error");
  }
  return {};
}

void SimDisk::Load(uint64_t offset, std::span<char> to) const {
  CopyOverlap(0, media_, offset, to);
  for (const CachedWrite& write : cache_) {
    CopyOverlap(write.offset, write.bytes, offset, to);
  }
}

void SimDisk::Cache(uint64_t offset, std::string_view bytes) {
  cache_.push_back({++last_serial_, offset, std::string(bytes)});
}

void SimDisk::Persist(uint64_t offset, std::string_view bytes) {
  CopyOverlap(offset, bytes, 0, media_);
  // An older write that is still cached must not come back over this one.
  for (CachedWrite& write : cache_) {
    CopyOverlap(offset, bytes, write.offset, write.bytes);
  }
}

void SimDisk::PersistCache(uint64_t through) {
  for (; !cache_.empty() && cache_.front().serial <= through; cache_.pop_front()) {
    CopyOverlap(cache_.front().offset, cache_.front().bytes, 0, media_);
  }
}

void SimDisk::Tear(uint64_t offset, std::string_view bytes) {
  Random& random = world_->random();
  const double kept = random.OneOf({0.0, 0.0, 0.5, 0.9, 1.0, 1.0});
  for (size_t at = 0; at < bytes.size(); at += kTearBytes) {
    if (random.Chance(kept)) {
      const size_t length = kept < 1 && random.Chance(0.1) ? random.Below(kTearBytes) : kTearBytes;
      Persist(offset + at, bytes.substr(at, length));
    }
  }
}

void SimDisk::LoseCache() {
  for (const CachedWrite& write : std::exchange(cache_, {})) {
    Tear(write.offset, write.bytes);
  }
}

}  // namespace spinnaker::sim
