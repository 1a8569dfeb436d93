#pragma once

#include <cstdint>
#include <list>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "engine/io/uring_loop.h"
#include "net/transport/transport.h"

// The two ends of the transport benchmark.
namespace spinnaker {

// Answers the frames that ask for it, on each channel that it is given.
class ProbeResponder {
 public:
  ProbeResponder();
  ~ProbeResponder();

  void Adopt(std::unique_ptr<Channel> channel);

 private:
  class Guest;
  std::list<Guest> guests_;
};

struct ProbeLatency {
  uint64_t round_trips = 0;
  // Half of a round trip, as ib_send_lat reports it.
  Duration median{};
  Duration p99{};
};

struct ProbeBandwidth {
  uint64_t frames = 0;
  Duration elapsed{};
};

// Measures one channel to a ProbeResponder. Each call runs the loop.
class TransportProbe final : private Channel::Handler {
 public:
  TransportProbe(UringLoop& loop, std::unique_ptr<Channel> channel, Duration patience);

  Status Greet();  // Waits for the connection.
  [[nodiscard]] std::string_view kind() const { return channel_->kind(); }

  // One frame at a time, each echoed whole.
  Result<ProbeLatency> PingPong(size_t frame_bytes, Duration time);
  // One way, with up to `in_flight` frames that the responder has not confirmed.
  Result<ProbeBandwidth> Flood(size_t frame_bytes, size_t in_flight, Duration time);

 private:
  void OnFrame(std::string_view frame) override;
  void OnClosed(const Error& reason) override { failure_ = reason; }
  Status RunUntil(const std::function<bool()>& done, Duration time);

  UringLoop* loop_;
  std::unique_ptr<Channel> channel_;
  Duration patience_;
  Task on_answer_;
  std::optional<Error> failure_;
};

}  // namespace spinnaker
