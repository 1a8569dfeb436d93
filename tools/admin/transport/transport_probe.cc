#include "tools/admin/transport/transport_probe.h"

#include <algorithm>
#include <utility>

#include "engine/base/text.h"

namespace spinnaker {
namespace {

// The first byte of a frame says what to do with it.
constexpr std::string_view kProbeEcho = "E";
constexpr std::string_view kProbeConfirm = "C";
constexpr std::string_view kProbeDrop = "D";

constexpr size_t kMaxProbeGuests = 8;
constexpr size_t kMaxProbeBytesInFlight = 16 * kMiB;
constexpr size_t kMaxLatencySamples = 10'000'000;

}  // namespace

class ProbeResponder::Guest final : private Channel::Handler {
 public:
  explicit Guest(std::unique_ptr<Channel> channel) : channel_(std::move(channel)) {
    channel_->SetHandler(*this);
  }

  [[nodiscard]] bool gone() const { return channel_ == nullptr; }

 private:
  void OnFrame(std::string_view frame) override {
    const bool keeps_up = channel_->unsent_bytes() <= kMaxFrameBytes;
    if (keeps_up && frame.starts_with(kProbeEcho)) {
      channel_->Send(frame, {});
    } else if (keeps_up && frame.starts_with(kProbeConfirm)) {
      channel_->Send(kProbeConfirm, {});
    } else if (!frame.starts_with(kProbeDrop)) {
      channel_.reset();
    }
  }

  void OnClosed(const Error& /*reason*/) override { channel_.reset(); }

  std::unique_ptr<Channel> channel_;
};

ProbeResponder::ProbeResponder() = default;
ProbeResponder::~ProbeResponder() = default;

void ProbeResponder::Adopt(std::unique_ptr<Channel> channel) {
  guests_.remove_if([](const Guest& guest) { return guest.gone(); });
  if (guests_.size() == kMaxProbeGuests) {
    guests_.pop_front();
  }
  guests_.emplace_back(std::move(channel));
}

TransportProbe::TransportProbe(UringLoop& loop, std::unique_ptr<Channel> channel, Duration patience)
    : loop_(&loop), channel_(std::move(channel)), patience_(patience) {
  channel_->SetHandler(*this);
}

void TransportProbe::OnFrame(std::string_view frame) {
  if (on_answer_ && (frame.starts_with(kProbeEcho) || frame == kProbeConfirm)) {
    on_answer_();
  } else {
    failure_ = Error{Code::kUnavailable, channel_->peer() + " does not answer as a benchmark does"};
  }
}

Status TransportProbe::RunUntil(const std::function<bool()>& done, Duration time) {
  const bool ended = loop_->RunUntil([&] { return failure_ || done(); }, time + patience_);
  on_answer_ = nullptr;
  if (failure_ || !ended) {
    const std::string why = failure_
                                ? failure_->message
                                : channel_->peer() + " was silent for " + FormatDuration(patience_);
    return Fail(
        failure_ && failure_->code == Code::kInvalid ? Code::kInvalid : Code::kUnavailable,
        why + "; check that 'spin-admin transport serve' runs there, with the same --transport");
  }
  return {};
}

Status TransportProbe::Greet() {
  SPIN_TRY(PingPong(1, Duration::zero()));
  return {};
}

Result<ProbeLatency> TransportProbe::PingPong(size_t frame_bytes, Duration time) {
  const std::string body(frame_bytes - 1, 'x');
  std::vector<Duration> samples;
  Instant sent = loop_->Now();
  const Instant end = sent + time;
  bool done = false;
  on_answer_ = [&] {
    const Instant now = loop_->Now();
    samples.push_back((now - std::exchange(sent, now)) / 2);
    done = now >= end || samples.size() >= kMaxLatencySamples;
    if (!done) {
      channel_->Send(kProbeEcho, body);
    }
  };
  channel_->Send(kProbeEcho, body);
  SPIN_TRY(RunUntil([&] { return done; }, time));
  std::ranges::sort(samples);
  return ProbeLatency{samples.size(), samples[samples.size() / 2],
                      samples[samples.size() * 99 / 100]};
}

Result<ProbeBandwidth> TransportProbe::Flood(size_t frame_bytes, size_t in_flight, Duration time) {
  const std::string body(frame_bytes - 1, 'x');
  in_flight = std::clamp<size_t>(kMaxProbeBytesInFlight / frame_bytes, 1, in_flight);
  // The last frame of each burst asks for a confirmation.
  const size_t bursts = std::min<size_t>(in_flight, 4);
  const size_t burst_frames = in_flight / bursts;
  uint64_t sent = 0;
  uint64_t confirmed = 0;
  const auto send_burst = [&] {
    for (size_t left = burst_frames; left > 0; --left, ++sent) {
      channel_->Send(left == 1 ? kProbeConfirm : kProbeDrop, body);
    }
  };
  const Instant start = loop_->Now();
  on_answer_ = [&] {
    confirmed += burst_frames;
    if (loop_->Now() < start + time) {
      send_burst();
    }
  };
  for (size_t burst = 0; burst < bursts; ++burst) {
    send_burst();
  }
  SPIN_TRY(RunUntil([&] { return confirmed >= sent; }, time));
  return ProbeBandwidth{sent, loop_->Now() - start};
}

}  // namespace spinnaker
