#pragma once

#include <cstdint>
#include <span>
#include <string>
#include <vector>

#include "engine/base/bounds.h"

struct io_uring;
struct io_uring_buf_ring;

namespace spinnaker {

// The memory that all of a network's sockets receive into, so that an idle one holds none. The
// kernel picks a buffer from a ring when data arrives. Only the ring's one page is locked.
class ReceiveBuffers {
 public:
  ReceiveBuffers(io_uring& uring, bool use_ring);
  ReceiveBuffers(const ReceiveBuffers&) = delete;
  ReceiveBuffers& operator=(const ReceiveBuffers&) = delete;
  ~ReceiveBuffers();

  // False if the kernel cannot: then poll, and read into scratch().
  [[nodiscard]] bool multishot() const { return multishot_; }
  void GiveUpMultishot() { multishot_ = false; }

  [[nodiscard]] uint16_t group() const { return group_; }
  [[nodiscard]] char* buffer(uint16_t id) const;
  void Recycle(uint16_t id);

  [[nodiscard]] std::span<char> scratch() const;

 private:
  bool Register();

  io_uring* uring_;
  char* memory_;  // The ring, the scratch space, the buffers.
  io_uring_buf_ring* ring_ = nullptr;
  uint16_t group_ = 0;
  bool multishot_ = false;
};

// Lends grown strings to the sockets that have bytes to hold just now. It keeps a bounded amount,
// so the memory of a burst or a big message goes back to the allocator.
class StringPool {
 public:
  void Lend(std::string& to);  // Does nothing unless `to` is empty and has never grown.
  void Reclaim(std::string& from);

 private:
  std::vector<std::string> spare_;
  size_t spare_bytes_ = 0;
};

}  // namespace spinnaker
