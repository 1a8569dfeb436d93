#pragma once

#include <infiniband/verbs.h>

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "net/transport/verbs_transport.h"

namespace spinnaker {

template <auto Destroy>
struct VerbsDeleter {
  void operator()(auto* object) const { Destroy(object); }
};

// A verbs object and the function that ends it.
template <typename T, auto Destroy>
using VerbsHandle = std::unique_ptr<T, VerbsDeleter<Destroy>>;

// "`what`: reason", as a failure of the link or the device.
[[nodiscard]] Error VerbsError(std::string_view what, int error_number);

// Receive buffers beyond those that credits stand for. See QueuePair.
inline constexpr uint32_t kCreditBuffers = 2;
inline constexpr uint32_t kMinVerbsBuffers = 4;

// One channel's queues and buffers.
struct QueueShape {
  uint32_t buffers = 0;
  uint32_t buffer_bytes = 0;

  [[nodiscard]] uint32_t signal_interval() const { return buffers / 4; }
  [[nodiscard]] uint32_t send_depth() const { return buffers + signal_interval(); }
  [[nodiscard]] uint32_t receive_depth() const { return buffers + kCreditBuffers; }
  [[nodiscard]] size_t memory_bytes() const {
    return size_t{buffers + receive_depth()} * buffer_bytes;
  }
};

// Memory that the device may use for local sends and receives. It has no remote access, so a peer
// can reach none of it except by filling a receive buffer.
class RegisteredMemory {
 public:
  static Result<std::unique_ptr<RegisteredMemory>> Create(ibv_pd& domain, size_t bytes);
  RegisteredMemory(const RegisteredMemory&) = delete;
  RegisteredMemory& operator=(const RegisteredMemory&) = delete;
  ~RegisteredMemory();

  [[nodiscard]] char* data() const { return data_; }
  [[nodiscard]] uint32_t key() const { return region_->lkey; }

 private:
  RegisteredMemory(char* data, size_t bytes) : data_(data), bytes_(bytes) {}

  char* data_;
  size_t bytes_;
  ibv_mr* region_ = nullptr;
};

// A protection domain on one device, and the registered memory that channels pass on to their
// successors, so that redialling registers nothing. `context` must outlive it.
class VerbsDevice {
 public:
  // Cuts the queues that `options` ask for down to the device's limits.
  static Result<std::unique_ptr<VerbsDevice>> Open(ibv_context& context,
                                                   const VerbsOptions& options);

  [[nodiscard]] ibv_pd& domain() const { return *domain_; }
  [[nodiscard]] const QueueShape& shape() const { return shape_; }

  Result<std::unique_ptr<RegisteredMemory>> TakeMemory(VerbsCounters& counters);
  void GiveBack(std::unique_ptr<RegisteredMemory> memory);

 private:
  VerbsDevice() = default;

  QueueShape shape_;
  VerbsHandle<ibv_pd, ibv_dealloc_pd> domain_;
  std::vector<std::unique_ptr<RegisteredMemory>> spare_;
};

// Finds a usable device, and tries locking the memory of the expected channels on it.
Status CheckVerbsAreUsable(const VerbsOptions& options);

}  // namespace spinnaker
