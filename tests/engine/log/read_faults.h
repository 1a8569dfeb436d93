#pragma once

#include <map>
#include <memory>
#include <set>
#include <string>
#include <utility>

#include "engine/io/block_device.h"

namespace spinnaker {

// What goes wrong with the blocking reads of a device, by offset.
struct ReadFaults {
  std::set<uint64_t> unreadable;                  // A read fails until the place has been written.
  std::set<uint64_t> garbled_once;                // The next read gives a wrong byte.
  std::map<uint64_t, std::string> outdated_once;  // What the next read from there starts with.
  uint64_t failed_reads = 0;
};

class FaultyDevice final : public BlockDevice {
 public:
  FaultyDevice(std::unique_ptr<BlockDevice> device, ReadFaults& faults)
      : device_(std::move(device)), faults_(faults) {}

  [[nodiscard]] const std::string& path() const override { return device_->path(); }
  [[nodiscard]] uint64_t size_bytes() const override { return device_->size_bytes(); }
  [[nodiscard]] uint32_t block_bytes() const override { return device_->block_bytes(); }

  void Write(uint64_t offset, std::shared_ptr<AlignedBuffer> buffer, size_t length, bool durable,
             Done done) override {
    Take(faults_.unreadable, offset, length);
    device_->Write(offset, std::move(buffer), length, durable, std::move(done));
  }
  void Read(uint64_t offset, std::shared_ptr<AlignedBuffer> buffer, size_t length,
            Done done) override {
    device_->Read(offset, std::move(buffer), length, std::move(done));
  }
  void Flush(Done done) override { device_->Flush(std::move(done)); }
  Status FlushNow() override { return device_->FlushNow(); }

  Status WriteNow(uint64_t offset, std::span<const char> bytes) override {
    Take(faults_.unreadable, offset, bytes.size());
    return device_->WriteNow(offset, bytes);
  }

  Status ReadNow(uint64_t offset, std::span<char> bytes) override {
    if (faults_.unreadable.lower_bound(offset) !=
        faults_.unreadable.lower_bound(offset + bytes.size())) {
      ++faults_.failed_reads;
      return Fail(Code::kIo, path() + ": Input/output error");
    }
    SPIN_TRY(device_->ReadNow(offset, bytes));
    for (const uint64_t at : Take(faults_.garbled_once, offset, bytes.size())) {
      bytes[at - offset] ^= 1;
    }
    if (const auto outdated = faults_.outdated_once.extract(offset)) {
      outdated.mapped().copy(bytes.data(), bytes.size());
    }
    return {};
  }

 private:
  static std::set<uint64_t> Take(std::set<uint64_t>& places, uint64_t offset, size_t length) {
    std::set<uint64_t> taken(places.lower_bound(offset), places.lower_bound(offset + length));
    places.erase(places.lower_bound(offset), places.lower_bound(offset + length));
    return taken;
  }

  std::unique_ptr<BlockDevice> device_;
  ReadFaults& faults_;
};

}  // namespace spinnaker
