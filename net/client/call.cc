#include "net/client/call.h"

#include <algorithm>
#include <utility>

#include "engine/base/bounds.h"
#include "engine/base/checksum.h"

namespace spinnaker {

void CallQueue::Append(Call& call) {
  call.queue = this;
  call.previous = last;
  call.next = nullptr;
  (last == nullptr ? first : last->next) = &call;
  last = &call;
  parked += call.link == nullptr ? 1 : 0;
}

void CallQueue::Remove(Call& call) {
  (call.previous == nullptr ? first : call.previous->next) = call.next;
  (call.next == nullptr ? last : call.next->previous) = call.previous;
  parked -= call.link == nullptr ? 1 : 0;
  call.queue = nullptr;
}

Call& CallPool::Take() {
  if (free_.empty()) {
    free_.push_back(slots_.emplace_back(std::make_unique<Call>()).get());
    free_.back()->tag = slots_.size() - 1;
  }
  Call& call = *free_.back();
  free_.pop_back();
  call.number = ++last_number_;
  return call;
}

void CallPool::Release(Call& call) {
  constexpr size_t kKeptTailBytes = 16 * kKiB;
  if (call.queue != nullptr) {
    call.queue->Remove(call);
  }
  if (call.tail.capacity() > kKeptTailBytes) {
    std::string().swap(call.tail);
  }
  call.tail.clear();
  call.done = nullptr;
  call.number = 0;
  call.attempts = 0;
  call.doubted = false;
  call.link = call.target = nullptr;
  call.range = nullptr;
  free_.push_back(&call);
}

Call* CallPool::Find(uint64_t tag) const {
  const size_t slot = static_cast<uint32_t>(tag);
  return slot < slots_.size() && slots_[slot]->tag == tag ? slots_[slot].get() : nullptr;
}

std::vector<Call*> CallPool::Select(const std::function<bool(const Call&)>& wanted) const {
  std::vector<Call*> calls;
  for (const auto& call : slots_) {
    if (call->number != 0 && wanted(*call)) {
      calls.push_back(call.get());
    }
  }
  std::ranges::sort(calls, {}, &Call::number);
  return calls;
}

void RowChains::Add(Call& write) {
  write.row_hash = Checksum(write.key);
  write.next_in_row = nullptr;
  write.previous_in_row = std::exchange(last_[write.row_hash], &write);
  if (write.previous_in_row != nullptr) {
    write.previous_in_row->next_in_row = &write;
  }
}

void RowChains::Remove(Call& write) {
  if (write.previous_in_row != nullptr) {
    write.previous_in_row->next_in_row = write.next_in_row;
  }
  if (write.next_in_row != nullptr) {
    write.next_in_row->previous_in_row = write.previous_in_row;
  } else if (write.previous_in_row != nullptr) {
    last_[write.row_hash] = write.previous_in_row;
  } else {
    last_.erase(write.row_hash);
  }
}

}  // namespace spinnaker
