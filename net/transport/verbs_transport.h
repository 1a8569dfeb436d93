#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <string>

#include "engine/io/loop.h"
#include "net/protocol/version_span.h"
#include "net/transport/transport.h"

namespace spinnaker {

class UringLoop;

struct VerbsOptions {
  // A channel locks this many buffers for each direction, or fewer if the device's queues are
  // shorter. The two ends need not agree.
  uint32_t buffers = 32;
  uint32_t buffer_bytes = 32 * kKiB;

  // It refuses to start unless it could lock the memory of this many channels just then.
  uint32_t expected_channels = 2;

  // After a completion, poll for the next this long before going back to sleep.
  Duration busy_poll{};

  // How long connecting may take, and about how long the device retries a packet.
  Duration timeout = std::chrono::seconds(1);

  VersionSpan versions{1, 1};  // Of the verbs transport. Only a test offers others.
};

// Totals over all of a transport's channels. They depend on the traffic, not on the device.
struct VerbsCounters {
  uint64_t frames_sent = 0;
  uint64_t bytes_sent = 0;  // Frame headers included.
  uint64_t bytes_received = 0;
  uint64_t send_requests = 0;  // Work requests, of which some are:
  uint64_t inline_requests = 0;
  uint64_t signalled_requests = 0;
  uint64_t credit_requests = 0;  // Without data.
  uint64_t send_doorbells = 0;   // Calls of ibv_post_send().
  uint64_t receive_requests = 0;
  uint64_t receive_doorbells = 0;
  uint64_t send_copied_bytes = 0;
  uint64_t receive_copied_bytes = 0;
  uint64_t wakeups = 0;        // Completion events.
  uint64_t registrations = 0;  // Memory regions.

  // Calls `visit(name, value)` for each.
  template <typename Visitor>
  void ForEach(Visitor visit) const {
    visit("frames_sent", frames_sent);
    visit("bytes_sent", bytes_sent);
    visit("bytes_received", bytes_received);
    visit("send_requests", send_requests);
    visit("inline_requests", inline_requests);
    visit("signalled_requests", signalled_requests);
    visit("credit_requests", credit_requests);
    visit("send_doorbells", send_doorbells);
    visit("receive_requests", receive_requests);
    visit("receive_doorbells", receive_doorbells);
    visit("send_copied_bytes", send_copied_bytes);
    visit("receive_copied_bytes", receive_copied_bytes);
    visit("wakeups", wakeups);
    visit("registrations", registrations);
  }
};

// Frames over reliable-connected queue pairs. A channel closes with kUnavailable if the peer
// refused or left, and with kIo if the link or the device failed.
class VerbsTransport : public Transport {
 public:
  // Connect(), and `connected` runs once the peer has accepted. It may destroy the channel.
  virtual std::unique_ptr<Channel> Dial(const std::string& address, Task connected) = 0;

  std::unique_ptr<Channel> Connect(const std::string& address) final {
    return Dial(address, nullptr);
  }

  [[nodiscard]] virtual const VerbsCounters& counters() const = 0;
};

// Fails, and says what to do, if there is no device, too little memory may be locked, or this is a
// build without RDMA. `loop` outlives it.
Result<std::unique_ptr<VerbsTransport>> MakeVerbsTransport(UringLoop& loop,
                                                           const VerbsOptions& options);

}  // namespace spinnaker
