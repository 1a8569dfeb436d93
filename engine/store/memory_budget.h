#pragma once

#include <algorithm>
#include <cstddef>
#include <vector>

namespace spinnaker {

// The memory of all the memtables of a shard. When those that take writes hold half of it, the
// largest is flushed, which leaves the other half for writes that arrive meanwhile.
class MemoryBudget {
 public:
  class Holder {
   public:
    virtual ~Holder() = default;
    [[nodiscard]] virtual size_t open_bytes() const = 0;  // Those that no flush will yet free.
    virtual void FlushSoon() = 0;                         // Closes them, before it returns.
    virtual void OnMemoryFreed() = 0;                     // The budget is no longer full().
  };

  explicit MemoryBudget(size_t limit_bytes) : limit_bytes_(std::max<size_t>(limit_bytes, 1)) {}

  void Join(Holder& holder) { holders_.push_back(&holder); }
  void Leave(Holder& holder) { std::erase(holders_, &holder); }

  // Bytes are taken, closed and then freed. A holder that awaits a flush takes them closed.
  void Take(size_t bytes, bool open) {
    held_bytes_ += bytes;
    open_bytes_ += open ? bytes : 0;
    if (open_bytes_ > limit_bytes_ / 2) {
      (*std::ranges::max_element(holders_, {}, &Holder::open_bytes))->FlushSoon();
    }
  }

  void Close(size_t bytes) { open_bytes_ -= bytes; }

  void Free(size_t bytes) {
    const bool was_full = full();
    held_bytes_ -= bytes;
    if (was_full && !full()) {
      std::ranges::for_each(holders_, &Holder::OnMemoryFreed);
    }
  }

  [[nodiscard]] size_t held_bytes() const { return held_bytes_; }
  [[nodiscard]] size_t limit_bytes() const { return limit_bytes_; }
  [[nodiscard]] bool full() const { return held_bytes_ >= limit_bytes_; }

 private:
  size_t limit_bytes_;
  size_t held_bytes_ = 0;
  size_t open_bytes_ = 0;
  std::vector<Holder*> holders_;
};

}  // namespace spinnaker
