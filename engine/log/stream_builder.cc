#include "engine/log/stream_builder.h"

#include <fmt/core.h>

#include <deque>

#include "engine/log/appender.h"

namespace spinnaker::wal {
namespace {

// Lets the ordinary writer run without a loop. Requests block, and callbacks wait for Deliver().
class BlockingDevice final : public BlockDevice {
 public:
  explicit BlockingDevice(BlockDevice& device) : device_(device) {}

  void Deliver() {
    for (; !finished_.empty(); finished_.pop_front()) {
      finished_.front().first(finished_.front().second);
    }
  }

  [[nodiscard]] const std::string& path() const override { return device_.path(); }
  [[nodiscard]] uint64_t size_bytes() const override { return device_.size_bytes(); }
  [[nodiscard]] uint32_t block_bytes() const override { return device_.block_bytes(); }

  void Write(uint64_t offset, std::shared_ptr<AlignedBuffer> buffer, size_t length, bool durable,
             Done done) override {
    const Status written = WriteNow(offset, {buffer->data(), length});
    finished_.emplace_back(std::move(done), written && durable ? FlushNow() : written);
  }
  void Read(uint64_t offset, std::shared_ptr<AlignedBuffer> buffer, size_t length,
            Done done) override {
    finished_.emplace_back(std::move(done), ReadNow(offset, {buffer->data(), length}));
  }
  void Flush(Done done) override { finished_.emplace_back(std::move(done), FlushNow()); }

  Status WriteNow(uint64_t offset, std::span<const char> bytes) override {
    return device_.WriteNow(offset, bytes);
  }
  Status ReadNow(uint64_t offset, std::span<char> bytes) override {
    return device_.ReadNow(offset, bytes);
  }
  Status FlushNow() override { return device_.FlushNow(); }

 private:
  BlockDevice& device_;
  std::deque<std::pair<Done, Status>> finished_;
};

}  // namespace

Status BuildStream(BlockDevice& device, const Superblock& superblock, const LogOptions& options,
                   std::span<const Entry> entries) {
  const Budget budget(superblock.geometry, options);
  const Position start = superblock.geometry.StartOf(1);
  Anchor anchor{.session_start = start, .slot_limit = budget.slots, .forced = start};

  BlockingDevice blocking(device);
  Status status;
  Contents contents{superblock.geometry};
  BatchWriter writer(blocking, superblock, anchor, {},
                     [&](const Status& written) { status = written; });
  Space space(contents, writer, budget, anchor);
  Appender appender(contents, writer, space, budget);
  const auto drain = [&] {
    writer.Close();
    while (status && !writer.idle()) {
      writer.Submit();
      blocking.Deliver();
    }
    return status;
  };

  for (const Entry& entry : entries) {
    appender.GiveWithoutTicket(entry);
    if (writer.waiting_bytes() >= 8 * kMiB) {
      SPIN_TRY(drain());
    }
  }
  SPIN_TRY(drain());
  if (appender.backlog_bytes() > 0) {
    return Fail(Code::kInvalid,
                fmt::format("log {} is too small for its ranges in {} shards; lower --shards",
                            device.path(), superblock.geometry.streams));
  }
  anchor.forced = writer.forced();
  return WriteAnchor(device, superblock, anchor, 0);
}

}  // namespace spinnaker::wal
