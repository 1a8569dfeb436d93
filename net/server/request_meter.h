#pragma once

#include <array>
#include <cstdint>
#include <variant>
#include <vector>

#include "engine/base/histogram.h"
#include "engine/base/lifetime.h"
#include "engine/io/loop.h"
#include "net/protocol/messages.h"

namespace spinnaker {

struct RequestStats {
  std::array<Histogram, std::variant_size_v<Request>> times;  // By the index of the request's kind.
  std::array<uint64_t, 16> outcomes{};                        // By Outcome.
};

// Times requests from the start of the turn that read them to the end of the turn that answers
// them, which is when the replies leave. That takes one reading of the clock for a whole turn.
class RequestMeter {
 public:
  struct Arrival {
    Instant turn;
    size_t kind = 0;

    friend bool operator==(const Arrival&, const Arrival&) = default;
  };

  explicit RequestMeter(Loop& loop) : loop_(loop) {}

  [[nodiscard]] Arrival Arrive(const Request& request) const {
    return {loop_.turn_start(), request.index()};
  }

  void Answer(Arrival arrival, Outcome outcome) {
    ++stats_.outcomes[static_cast<size_t>(outcome) % stats_.outcomes.size()];
    if (answered_.empty()) {
      loop_.Defer(lifetime_.Bind([this] { EndTurn(); }));
    }
    if (answered_.empty() || answered_.back().arrival != arrival) {
      answered_.push_back({arrival});
    }
    ++answered_.back().count;
  }

  [[nodiscard]] const RequestStats& stats() const { return stats_; }

 private:
  struct Answered {
    Arrival arrival;
    uint64_t count = 0;
  };

  void EndTurn() {
    const Instant now = loop_.Now();
    for (const auto& [arrival, count] : answered_) {
      stats_.times[arrival.kind].AddTime(now - arrival.turn, count);
    }
    answered_.clear();
  }

  Loop& loop_;
  std::vector<Answered> answered_;  // In this turn.
  RequestStats stats_;
  Lifetime lifetime_;
};

}  // namespace spinnaker
