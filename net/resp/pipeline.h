#pragma once

#include <cstdint>
#include <deque>
#include <string>

#include "engine/io/loop.h"
#include "net/resp/commands.h"

namespace spinnaker::resp {

// One connection's unanswered commands. A run of writes is in flight together, and the session
// keeps those to one row in order. So is a run of reads. But each run waits for the one before it,
// so a read sees the earlier writes and none of the later ones. It also sees no less of a row than
// the reads before it did. Replies leave in order.
//
// The size of a read's answer is known only when it comes. One that there is no room for is dropped
// and asked for again, which is safe because no later write has started. A write that returns a
// value cannot be asked again, so its reply may overdraw the budget, and few are in flight.
class Pipeline final : private Operation::Observer {
 public:
  class Host {
   public:
    virtual ~Host() = default;

    // Takes the next reply, and may take its memory.
    virtual void Send(std::string& reply) = 0;
    // `next` says that it would be the next to be sent.
    [[nodiscard]] virtual bool HasRoomForReply(size_t bytes, bool next) const = 0;
    // For a reply that would otherwise be lost.
    [[nodiscard]] virtual bool MayOverdraw() const = 0;
    // held_bytes(), empty() or Admits() may have changed. The host may destroy an empty pipeline.
    virtual void OnProgress() = 0;
  };

  Pipeline(Loop& loop, Host& host) : host_(&host), next_round_(loop) {}

  // Whether a command may start now.
  [[nodiscard]] bool Admits(Access access) const;
  void Start(Started operation, Access access, size_t command_bytes);
  // For a command that was answered at once.
  void Answer(std::string& reply);

  // Goes on with a read that waits for room.
  void Resume();
  // Nobody will read the replies: it only waits for the calls that are in flight, and ends writes
  // that have begun.
  void Abandon();

  [[nodiscard]] bool empty() const { return slots_.empty(); }
  [[nodiscard]] size_t held_bytes() const { return held_bytes_; }

 private:
  struct Slot {
    Started operation;  // Null if it was answered at once,
    std::string reply;  // with this.
    size_t command_bytes = 0;
    size_t charged_bytes = 0;
    size_t reserved_bytes = 0;  // For an answer that was dropped, so that it is not dropped again.
    uint64_t only_row = 0;  // Of its footprint. Every earlier read looks here, so it must be near.
  };

  bool MayKeep(const Operation& operation, size_t bytes) override;
  void OnAnswer(Operation& operation) override;

  void RunRound(Slot& slot);
  void Charge(Slot& slot);
  // False if the first slot must stay.
  bool Advance(Slot& first);
  bool AdvanceDone(Slot& first);
  void PostponeReads();

  Host* host_;
  std::deque<Slot> slots_;
  uint64_t first_place_ = 0;
  size_t operations_ = 0;
  size_t value_writes_ = 0;            // Those that are writes which return a value.
  Access running_ = Access::kNone;     // Of all operations in `slots_`.
  const Operation* newest_ = nullptr;  // While there are any.
  size_t calls_ = 0;                   // In flight.
  size_t held_bytes_ = 0;
  size_t usual_reply_bytes_ = 1 * kMiB;  // Until it knows better.
  bool abandoned_ = false;
  Timer next_round_;
};

}  // namespace spinnaker::resp
