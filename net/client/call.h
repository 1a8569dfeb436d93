#pragma once

#include <cstdint>
#include <memory>
#include <memory_resource>
#include <string>
#include <string_view>
#include <unordered_map>
#include <vector>

#include "net/client/session.h"

namespace spinnaker {

class NodeLink;
struct RangeCalls;
struct CallQueue;

// A request of a Session, from the call until its callback.
struct Call {
  enum class Kind : uint8_t { kWrite, kStrongRead, kTimelineRead, kProbe, kRoutes, kAdmin };

  Kind kind = Kind::kWrite;
  RequestKind wire_kind = RequestKind::kWrite;
  uint64_t number = 0;  // In the order of the calls; a write's request number. 0 while it is free.
  uint64_t tag = 0;     // Its slot in the low half. The high half changes with each attempt.
  Instant started;
  Instant deadline;
  std::string tail;
  std::string_view key;  // In `tail`.
  Session::Callback done;

  uint32_t attempts = 0;
  Sequence seen = 0;           // What its last attempt asked for, if it is a timeline read.
  bool doubted = false;        // An earlier attempt may have been applied.
  NodeLink* link = nullptr;    // Where its attempt is in flight; null while it is parked.
  NodeLink* target = nullptr;  // An admin call's node, or the one that a read tried last.
  RangeCalls* range = nullptr;

  CallQueue* queue = nullptr;
  Call* previous = nullptr;
  Call* next = nullptr;

  // The unresolved writes to the same row.
  uint64_t row_hash = 0;
  Call* previous_in_row = nullptr;
  Call* next_in_row = nullptr;
};

// Unresolved calls, oldest first.
struct CallQueue {
  void Append(Call& call);
  void Remove(Call& call);
  [[nodiscard]] bool empty() const { return first == nullptr; }

  Call* first = nullptr;
  Call* last = nullptr;
  size_t parked = 0;  // How many have no attempt in flight.
};

// Owns all calls, and reuses their memory.
class CallPool {
 public:
  Call& Take();
  void Release(Call& call);

  // Gives the call a new tag, so that replies to its earlier attempts find nothing.
  static void Retag(Call& call) { call.tag += uint64_t{1} << 32; }
  [[nodiscard]] Call* Find(uint64_t tag) const;

  // The calls in use that `wanted` accepts, oldest first.
  [[nodiscard]] std::vector<Call*> Select(const std::function<bool(const Call&)>& wanted) const;
  [[nodiscard]] bool empty() const { return free_.size() == slots_.size(); }

 private:
  std::vector<std::unique_ptr<Call>> slots_;
  std::vector<Call*> free_;
  uint64_t last_number_ = 0;
};

// Chains the unresolved writes of each row. Rows whose hashes collide share a chain, which costs a
// retry at worst.
class RowChains {
 public:
  void Add(Call& write);
  void Remove(Call& write);

 private:
  std::pmr::unsynchronized_pool_resource memory_;
  std::pmr::unordered_map<uint64_t, Call*> last_{&memory_};
};

}  // namespace spinnaker
