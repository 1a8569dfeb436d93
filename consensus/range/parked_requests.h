#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <deque>
#include <string>
#include <utility>

#include "engine/base/clock.h"
#include "net/server/service.h"

namespace spinnaker {

// What a request can wait for. Events of one kind have numbers.
enum class RangeEvent : uint8_t {
  kBeat,    // A majority has answered the heartbeat of that number.
  kRoom,    // The leader can take another write. Its number is always 0.
  kDisk,    // The blocks of that fetch are in memory.
  kCommit,  // The record of that sequence has been applied.
};
inline constexpr size_t kRangeEvents = 4;

struct ParkedRequest {
  uint64_t number = 0;  // Of its event.
  Instant since;
  Instant deadline;
  Caller caller;
  std::string bytes;         // The encoded request; or with kCommit, a reply that the record lacks.
  bool starts_over = false;  // It is a timeline read that is served as a strong one.
};

// The requests of one range that wait, each until its event or its deadline. Every callback may
// park requests.
class ParkedRequests {
 public:
  // Those with equal numbers keep their order.
  void Park(RangeEvent event, ParkedRequest request) {
    Queue& queue = QueueOf(event);
    queue.bytes += request.bytes.size();
    queue.earliest_deadline = std::min(queue.earliest_deadline, request.deadline);
    if (queue.requests.empty() || queue.requests.back().number <= request.number) [[likely]] {
      queue.requests.push_back(std::move(request));
    } else {
      queue.requests.insert(queue.Find(request.number + 1), std::move(request));
    }
  }

  // Hands those with numbers in [first, last] to `resume`, in order. If it gives false, that one
  // stays, and so do the rest.
  template <typename Resume>
  void Wake(RangeEvent event, uint64_t first, uint64_t last, Resume resume) {
    Queue& queue = QueueOf(event);
    for (auto place = queue.Find(first); place != queue.requests.end() && place->number <= last;
         place = queue.Find(first)) {
      ParkedRequest request = std::move(*place);
      if (place == queue.requests.begin()) [[likely]] {
        queue.requests.pop_front();
      } else {
        queue.requests.erase(place);
      }
      if (!resume(std::as_const(request))) {
        queue.requests.insert(queue.Find(first), std::move(request));
        return;
      }
      queue.bytes -= request.bytes.size();
    }
  }

  // Hands those whose deadline is not after `now` to `give_up`, in order.
  template <typename GiveUp>
  void Expire(RangeEvent event, Instant now, GiveUp give_up) {
    Queue& queue = QueueOf(event);
    if (queue.requests.empty() || queue.earliest_deadline > now) {
      return;
    }
    for (Queue all = std::exchange(queue, {}); ParkedRequest & request : all.requests) {
      if (request.deadline <= now) {
        give_up(std::as_const(request));
      } else {
        Park(event, std::move(request));
      }
    }
  }

  [[nodiscard]] bool empty(RangeEvent event) const { return queues_[Raw(event)].requests.empty(); }
  [[nodiscard]] size_t bytes(RangeEvent event) const { return queues_[Raw(event)].bytes; }

 private:
  struct Queue {
    std::deque<ParkedRequest>::iterator Find(uint64_t number) {
      return requests.empty() || requests.front().number >= number
                 ? requests.begin()
                 : std::ranges::lower_bound(requests, number, {}, &ParkedRequest::number);
    }

    std::deque<ParkedRequest> requests;          // By number.
    Instant earliest_deadline = Instant::max();  // Or earlier.
    size_t bytes = 0;
  };

  Queue& QueueOf(RangeEvent event) { return queues_[Raw(event)]; }

  std::array<Queue, kRangeEvents> queues_;
};

}  // namespace spinnaker
